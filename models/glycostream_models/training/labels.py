"""What really happened: the labels that training and evaluation share.

Every function takes one recording's reading times (epoch seconds, ascending) and values.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast import design
from glycostream_models.grid import MAX_JOINED_S, SLOW_SPACING_S, STEP_S
from glycostream_models.physiology.jit import compiled

LOW_MG_DL: Final = design.LOW_MG_DL
HIGH_MG_DL: Final = design.HIGH_MG_DL

Times = NDArray[np.int64]
Values = NDArray[np.float32]

LEEWAY_S: Final = 90  # A reading due at the end of a span may be stamped a little after it.

_SOON_S: Final = 600
_AHEAD_S: Final = 1500
_MATCH_S: Final = 150
_QUARTER_S: Final = 900
_NIGHT_COVERAGE: Final = 0.7
_JITTER_S: Final = 30
_EPISODE_LOST_S: Final = 3600


def glucose_at(reading_at: Times, mg_dl: Values, moments: Times) -> Values:
    """Give the nearest real reading within 2.5 minutes of each moment, or NaN."""
    if not len(reading_at):
        return np.full(np.shape(moments), np.nan, np.float32)
    after = np.searchsorted(reading_at, moments).clip(max=len(reading_at) - 1)
    before = (after - 1).clip(min=0)
    nearest = np.where(moments - reading_at[before] <= reading_at[after] - moments, before, after)
    near_enough = np.abs(reading_at[nearest] - moments) <= _MATCH_S
    return np.where(near_enough, mg_dl[nearest], np.float32(np.nan))


@compiled
def lowest_within(reading_at: Times, mg_dl: Values, moments: Times, seconds: int) -> Values:
    """Give the lowest reading in the given time after each moment, or NaN if there is none."""
    lowest = np.full(len(moments), np.nan, np.float32)
    for index, moment in enumerate(moments):
        first = np.searchsorted(reading_at, moment, side="right")
        last = np.searchsorted(reading_at, moment + seconds, side="right")
        if last > first:
            lowest[index] = mg_dl[first:last].min()
    return lowest


@compiled
def low_onsets(reading_at: Times, mg_dl: Values) -> Times:
    """Give the first reading's time for each low.

    A low is 15 minutes under 70 (three readings at 5-minute sampling, two at 15). It ends after
    as long a recovery, or after an hour without readings.
    """
    onsets = np.empty(len(reading_at), np.int64)
    count, run_start, in_low = 0, 0, False
    for index in range(1, len(reading_at)):
        under = mg_dl[index] < LOW_MG_DL
        spacing_s = reading_at[index] - reading_at[index - 1]
        if spacing_s > _EPISODE_LOST_S:
            in_low = False
        if spacing_s > MAX_JOINED_S or under != (mg_dl[index - 1] < LOW_MG_DL):
            run_start = index
        lasted_s = reading_at[index] - reading_at[run_start] + min(spacing_s, STEP_S)
        if under != in_low and lasted_s >= _QUARTER_S - _JITTER_S:
            in_low = under
            if under:
                onsets[count] = reading_at[run_start]
                count += 1
    return onsets[:count].copy()


def low_soon(reading_at: Times, mg_dl: Values) -> Values:
    """Give the target of `p_low_soon`, for each reading: 1, 0, or NaN if no reading follows.

    It is whether a low begins within 10 minutes, which leaves brief dips out. On a slow sensor,
    or under 70 already, it is whether any reading in the next 15 minutes is under 70.
    """
    lowest = lowest_within(reading_at, mg_dl, reading_at, _QUARTER_S + LEEWAY_S)
    until_s = _until_low_s(reading_at, mg_dl)
    slow = np.diff(reading_at, prepend=reading_at[:1]) > SLOW_SPACING_S
    soon = np.where(slow | (mg_dl < LOW_MG_DL), lowest < LOW_MG_DL, until_s <= _SOON_S + LEEWAY_S)
    return np.where(np.isnan(lowest), lowest, soon)


def low_ahead(reading_at: Times, mg_dl: Values) -> Values:
    """Give whether a low begins within 25 minutes of each reading; NaN if no reading follows.

    `predicted_low` opens on this. A shorter reach warns too late, and a longer one misses more
    lows for the same false alerts.
    """
    lowest = lowest_within(reading_at, mg_dl, reading_at, _AHEAD_S + LEEWAY_S)
    is_ahead = _until_low_s(reading_at, mg_dl) <= _AHEAD_S + LEEWAY_S
    return np.where(np.isnan(lowest), lowest, is_ahead)


def _until_low_s(reading_at: Times, mg_dl: Values) -> NDArray[np.float64]:
    onsets = np.append(low_onsets(reading_at, mg_dl), np.inf)
    return onsets[np.searchsorted(onsets, reading_at, side="right")] - reading_at


def night_lowest(reading_at: Times, mg_dl: Values, starts: Times, ends: Times) -> Values:
    """Give each night's lowest reading; NaN unless 70% of its quarter hours hold one."""
    lowest = np.full(len(starts), np.nan, np.float32)
    for index, (start, end) in enumerate(zip(starts, ends, strict=True)):
        night = slice(*np.searchsorted(reading_at, (start, end)))
        quarters = np.unique((reading_at[night] - start) // _QUARTER_S)
        if len(quarters) >= _NIGHT_COVERAGE * (end - start) / _QUARTER_S:
            lowest[index] = mg_dl[night].min()
    return lowest
