"""How much of an injection has acted by a given age.

Action trails absorption into plasma by one first-order stage. The curves are linear in the dose,
so every figure made from them is monotone in the doses.
"""

import math
from typing import Any, Final

import numpy as np
from scipy.linalg import expm

from glycostream_models.physiology import doses, insulins, subcutaneous
from glycostream_models.physiology.chain import STEP_S, Floats
from glycostream_models.physiology.insulins import FIRST_SLOW, RAPID, UNNAMED
from glycostream_models.physiology.jit import inlined

ACTION_LAG_MIN: Final = 30.0
# A curve is indexed by its insulin. No insulin has index 0, so intravenous doses take it.
INTRAVENOUS: Final = 0

_STEPS: Final = 48 * 3600 // STEP_S  # From here on only a curve's slowest stage is left.


def _curve(skin: Floats, outflow: tuple[float, float], entry: int) -> Floats:
    """At each step after one unit: the share that has acted, and its integral in seconds."""
    rates = np.zeros((5, 5))  # Two skin pools, the lag, and those two.
    rates[:2, :2] = skin
    rates[2, :2] = outflow
    rates[2, 2], rates[3, 2] = -1 / ACTION_LAG_MIN, 1 / ACTION_LAG_MIN
    rates[4, 3] = 60.0
    step, states = expm(rates * STEP_S / 60), np.zeros((_STEPS + 1, 5))
    states[0, entry] = 1.0
    for index in range(_STEPS):
        states[index + 1] = step @ states[index]
    return np.minimum(states[:, 3:], (1.0, np.inf))


def _depot_curve(depot: insulins.DepotModel) -> Floats:
    into, out_of = 1 / (60 * depot.first_h), 1 / (60 * depot.second_h)
    return _curve(np.array([[-into, 0.0], [into, -out_of]]), (0.0, out_of), 0)


_CURVES: Final = np.array(
    [
        _curve(np.zeros((2, 2)), (0.0, 0.0), 2),
        _curve(subcutaneous.RATES, (subcutaneous.KA1, subcutaneous.KA2), 0),
        *map(_depot_curve, insulins.DEPOTS.values()),
    ]
)
_INTEGRALS_S: Final = np.ascontiguousarray(_CURVES[:, :, 1])
_TAIL_S: Final = 3600 * np.array([1, 1, *(depot.second_h for depot in insulins.DEPOTS.values())])


@inlined
def _between(curve: int, column: int, age_s: int) -> float:
    index = age_s // STEP_S
    low, high = _CURVES[curve, index, column], _CURVES[curve, index + 1, column]
    return low + (high - low) * ((age_s - index * STEP_S) * (1 / STEP_S))


@inlined
def _share(curve: int, age_s: int) -> float:
    if age_s <= 0:
        return 0.0
    if age_s < _STEPS * STEP_S:
        return _between(curve, 0, age_s)
    left = 1 - _CURVES[curve, _STEPS, 0]
    return 1 - left * math.exp((_STEPS * STEP_S - age_s) / _TAIL_S[curve])


@inlined
def _integral_s(curve: int, age_s: int) -> float:
    """Only fast insulins are infused, and those are spent by the table's end."""
    if age_s <= 0:
        return 0.0
    if age_s < _STEPS * STEP_S:
        return _between(curve, 1, age_s)
    return _CURVES[curve, _STEPS, 1] + (age_s - _STEPS * STEP_S)


@inlined
def add_infusion(
    totals: Floats, curve: int, units_per_hour: float, age_s: int, step_s: int
) -> None:
    """Add the units that act within each multiple of `step_s`, of an infusion that never ends."""
    before = acted_hours(curve, age_s)
    if step_s % STEP_S == 0 and age_s >= 0 and age_s + len(totals) * step_s < _STEPS * STEP_S:
        # Every horizon falls as far between two entries of the table, so that is found once.
        table, stride = _INTEGRALS_S[curve, age_s // STEP_S :], max(step_s // STEP_S, 0)
        part = age_s % STEP_S * (1 / STEP_S)
        for ahead in range(len(totals)):
            low, high = table[(ahead + 1) * stride], table[(ahead + 1) * stride + 1]
            totals[ahead] += units_per_hour * ((low + (high - low) * part) * (1 / 3600) - before)
    else:
        for ahead in range(len(totals)):
            after = acted_hours(curve, age_s + (ahead + 1) * step_s)
            totals[ahead] += units_per_hour * (after - before)


@inlined
def acted_hours(curve: int, age_s: int) -> float:
    """The units that have acted of an infusion of 1 U/h which began this long ago."""
    return _integral_s(curve, age_s) * (1 / 3600)


@inlined
def acted_units(dose: Any, part: int, until: int, at: int) -> float:
    """The units of one part of an injection that have acted by `at`, if it stops at `until`."""
    insulin, units = insulins.part_of(dose, part)
    if dose["type"] == doses.INTRAVENOUS_BOLUS:
        insulin = INTRAVENOUS
    elif insulin == UNNAMED:
        insulin = RAPID
    lasts_s = doses.ends_at(dose) - dose["at"]
    if lasts_s == 0:
        return units * _share(insulin, at - dose["at"])
    begun, ended = (
        _integral_s(insulin, at - dose["at"]),
        _integral_s(insulin, at - until),
    )
    return units * (begun - ended) / lasts_s


@inlined
def fast_part(dose: Any) -> int:
    """Which part of an injection is for a meal or a correction. It may hold no units."""
    return 1 if dose["type"] == doses.LONG_ACTING or dose["variant"] >= FIRST_SLOW else 0


@inlined
def delivered_units(dose: Any, part: int, until: int, at: int) -> float:
    """The units of one part of an injection that have been given by `at`."""
    units, lasts_s = insulins.part_of(dose, part)[1], doses.ends_at(dose) - dose["at"]
    return units if lasts_s == 0 else units * (min(at, until) - dose["at"]) / lasts_s
