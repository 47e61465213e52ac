"""Tells which of a patient's counts their newest events can have changed.

Counting a whole history every hour would cost more with each day of it. The recorder flags a
patient whose event is old, or may change a stored one. For the others, the last day or two suffice.
"""

from typing import Final

from glycostream.figures.inputs import DAY_S, HOUR_S, PatientInputs

RECENT_S: Final = HOUR_S  # An event that is older than this when it is recorded flags its patient.

_MAY_BE_LOW_MG_DL: Final = 75  # Over every limit of the figures, in either unit.
_APART_S: Final = 40 * 60  # Low values that are further apart have no bearing on each other.
_LONGEST_DAY_S: Final = 26 * HOUR_S
_SPARE_S: Final = 3 * HOUR_S  # For a low that was under way.
# Just inside the two limits of stays.py, at which the passing of time changes a stay's past.
_SILENT_S: Final = 29 * DAY_S
_OLD_STAY_S: Final = (730 * DAY_S, 732 * DAY_S)


def first_needed(patient: PatientInputs, new_from: float) -> float:
    """Give the time from which readings are needed, if events from `new_from` on may be new."""
    return _unsettled_by_blood(patient, new_from) - _SPARE_S - _LONGEST_DAY_S - _APART_S


def first_changed(patient: PatientInputs, new_from: float, now: float) -> float | None:
    """Give the `since` of the first counts that may have changed, or None if any may have.

    `patient` needs no doses, and only the readings from `first_needed` on and the one before.
    """
    start = first_needed(patient, new_from)
    for change in patient.changes:
        if change.at >= start or new_from - _OLD_STAY_S[1] <= change.at <= now - _OLD_STAY_S[0]:
            return None
    if not any(now - _SILENT_S <= reading.at < new_from for reading in patient.readings):
        return None
    # A sensor's low is counted at its start, and what comes at its end can decide whether it is.
    unsettled = _unsettled_by_blood(patient, new_from)
    for at in sorted((r.at for r in patient.readings if r.mg_dl < _MAY_BE_LOW_MG_DL), reverse=True):
        if unsettled - _APART_S <= at < unsettled:
            unsettled = at
    since = unsettled - _LONGEST_DAY_S
    return since if since - _APART_S >= start else None


def _unsettled_by_blood(patient: PatientInputs, new_from: float) -> float:
    """A low blood value waits a day for its recheck."""
    lows = (value.at for value in patient.blood if value.mg_dl < _MAY_BE_LOW_MG_DL)
    return min([new_from, *(at for at in lows if at >= new_from - DAY_S)])
