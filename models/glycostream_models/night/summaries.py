"""The summary features of the last 24 hours, compiled.

Each function fills `out` with the values named above it, and leaves it NaN if all are unknown.
Levels are logarithms, since the risk of a low follows ratios more closely than differences.
"""

import math
from math import log, sqrt
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.night import known
from glycostream_models.night.known import Series, count, count_under, lowest, lowness, mean, put
from glycostream_models.physiology.jit import compiled, inlined

Floats = NDArray[np.float32]

EVENING_STEPS: Final = 36


@inlined
def _nearness(mg_dl: float) -> float:
    return math.tanh((mg_dl - 70) / 25)


@compiled
def _noise(grid: Series) -> float:
    """A restless sensor shows more readings under 70 for the same glucose."""
    bends = np.empty(len(grid) - 2)
    for step in range(len(bends)):
        bends[step] = abs(log(grid[step] * grid[step + 2] / grid[step + 1] ** 2))
    return log(mean(bends) + 0.001)


@inlined
def _change(grid: Series, last: int, lag: int) -> float:
    return (grid[last] - grid[last - lag]) / grid[last] if lag <= last else math.nan


EVENING: Final = (
    *("level", "level_squared", "low", "near_low", "heading", "heading_near_low"),
    *("change_5", "change_15", "change_30", "change_60", "change_120", "speed", "noise"),
    *("mean", "min", "min_near_low", "max"),
)


@compiled
def evening(grid: Series, out: Floats) -> None:
    """Where glucose stands and is heading, from the last three hours."""
    last = len(grid) - 1
    while last >= 0 and math.isnan(grid[last]):
        last -= 1
    if last < 0:
        return
    level, least, change_15 = grid[last], lowest(grid), _change(grid, last, 3)
    heading = max(level if math.isnan(change_15) else level * (1 + 1.5 * change_15), 39.0)
    values = (
        log(level),
        log(level / 150) ** 2,
        lowness(log(level), 0.05),
        _nearness(level),
        log(heading),
        _nearness(heading),
        _change(grid, last, 1),
        change_15,
        _change(grid, last, 6),
        _change(grid, last, 12),
        _change(grid, last, 24),
        abs(_change(grid, last, 6)),
        _noise(grid),
        log(mean(grid)),
        log(least),
        _nearness(least),
        log(known.highest(grid)),
    )
    put(out, 0, values)


DAY: Final = (
    *("mean", "variation", "min", "max", "lbgi", "under_70", "under_90", "over_180", "speed"),
    *("noise", "night_min", "night_near_low", "night_mean", "daytime_min", "daytime_mean"),
)


@compiled
def day(grid: Series, out: Floats) -> None:
    """The variability of the day before the evening. Its first half was last night."""
    steps = count(grid)
    if steps < 12:
        return
    average, night, daytime = mean(grid), grid[:144], grid[144:]
    risk, over_180 = 0.0, 0
    for step in range(len(grid)):
        risk += known.low_risk(grid[step])
        over_180 += grid[step] > 180
    values = (
        log(average),
        known.spread(grid) / average,
        log(lowest(grid)),
        log(known.highest(grid)),
        sqrt(risk / steps),
        sqrt(count_under(grid, 70.0) / steps),
        sqrt(count_under(grid, 90.0) / steps),
        over_180 / steps,
        known.mean_change(grid, 6, len(grid)) / average,
        _noise(grid),
        log(lowest(night)),
        _nearness(lowest(night)),
        log(mean(night)),
        log(lowest(daytime)),
        log(mean(daytime)),
    )
    put(out, 0, values)


FEED: Final = ("age", "day_mean", "recent", "last_3h", "next_hour", "next_3h", "late", "excess")


@compiled
def feed(past: Series, projected: Series, silent_s: int, recent_doses: int, out: Floats) -> None:
    """The course of Rag or Rai. The day's mean stands in for the patient's weight and needs."""
    average = max(mean(past), 0.0)
    usual, late = average + 0.3, mean(projected[72:])
    values = (
        math.log1p(silent_s / 900),
        sqrt(average),
        sqrt(recent_doses),
        math.asinh((mean(past[-36:]) - average) / usual),
        math.asinh((mean(projected[:12]) - average) / usual),
        math.asinh((mean(projected[:36]) - average) / usual),
        math.asinh((late - average) / usual),
        math.asinh((mean(projected[:48]) - late) / usual),
    )
    put(out, 0, values)
