"""The summary features of the last 14 days, compiled. They are written as in `summaries`.

A series here is of whole days, the oldest first, and each day begins with its night.
"""

import math
from math import log, sqrt
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import HISTORY_DAYS
from glycostream_models.interface import HISTORY_MG_DL_PER_STEP
from glycostream_models.metrics.risk import low_risk
from glycostream_models.night import known
from glycostream_models.night.known import Series, count, count_under, mean, minima, put, spread
from glycostream_models.physiology.jit import compiled, inlined

DAY_SLOTS: Final = 96
NIGHT_SLOTS: Final = 48
USUAL_SHARE: Final = 0.3  # Of nights with a low; a short history is drawn towards it.

# A stored step stands for the middle of the range that rounds down to it.
STEP_MG_DL: Final = np.clip(
    (np.r_[np.nan, 1:256] + 0.25) * HISTORY_MG_DL_PER_STEP, known.LEAST_MG_DL, known.MOST_MG_DL
)
_STEP_RISK: Final = low_risk(STEP_MG_DL)


@compiled
def in_mg_dl(past: NDArray[np.uint8]) -> Series:
    """Give the stored quarter hours in mg/dL."""
    days = np.empty(len(past))
    for slot in range(len(past)):
        days[slot] = STEP_MG_DL[past[slot]]
    return days


@inlined
def step_of(mg_dl: float) -> int:
    """Give a stored step that stands for this known value."""
    return int(mg_dl / HISTORY_MG_DL_PER_STEP)


@compiled
def part(days: Series, places: range) -> Series:
    """Give the values at these places in each day."""
    found, width = np.empty(HISTORY_DAYS * len(places)), len(days) // HISTORY_DAYS
    for day in range(HISTORY_DAYS):
        source, target = days[day * width + places.start :], found[day * len(places) :]
        for place in range(len(places)):
            target[place] = source[place]
    return found


@compiled
def known_nights(days: Series) -> Series:
    """Give the nights, of which those that are under half known and had no low become unknown."""
    nights = part(days, range(NIGHT_SLOTS))
    for first in range(0, len(nights), NIGHT_SLOTS):
        night = nights[first : first + NIGHT_SLOTS]
        if count(night) < NIGHT_SLOTS // 2 and not count_under(night, 70.0):
            for slot in range(NIGHT_SLOTS):
                night[slot] = math.nan
    return nights


HISTORY: Final = (
    *("low_nights", "recent_low_nights", "near_low_nights", "very_low_nights"),
    *("low_early", "low_late", "low_days", "night_min", "night_min_sd", "night_mean"),
    *("mean", "variation", "under_70", "lbgi", "night_lbgi", "speed", "usual_start", "usual_drift"),
    *("low_spells", "recent_low_spells", "recent_mean", "same_weekday", "skew"),
    *("margin", "night_margin"),
)


@compiled
def history(days: Series, out: NDArray[np.float32]) -> tuple[int, int, float]:
    """The same 12 hours on each of the last 14 days, and those days as a whole.

    Returns the nights that count, those with a low, and the mean of their lowest readings.
    """
    nights = known_nights(days)
    lowest = minima(nights, NIGHT_SLOTS)
    total = count(lowest)
    if total == 0:
        return 0, 0, math.nan
    was_low, early, late = np.empty(HISTORY_DAYS), np.empty(HISTORY_DAYS), np.empty(HISTORY_DAYS)
    for day in range(HISTORY_DAYS):
        night = nights[day * NIGHT_SLOTS : (day + 1) * NIGHT_SLOTS]
        was_low[day] = math.nan if math.isnan(lowest[day]) else np.float64(lowest[day] < 70)
        early[day], late[day] = known.lowest(night[:16]), known.lowest(night[16:])
    daytime = part(minima(days, NIGHT_SLOTS), range(1, 2))
    average, start = mean(days), mean(part(nights, range(2)))
    values = (
        _share(count_under(lowest, 70.0), total),
        _recent_mean(was_low, 0.8, USUAL_SHARE, 1.0),
        _share(count_under(lowest, 85.0), total),
        _share(count_under(lowest, 58.0), total),
        _share(count_under(early, 70.0), total),
        _share(count_under(late, 70.0), total),
        _share(count_under(daytime, 70.0), count(daytime)),
        mean(known.logs(lowest)),
        spread(known.logs(lowest)) if total > 2 else math.nan,
        log(mean(nights)),
        log(average),
        spread(days) / average,
        sqrt(count_under(days, 70.0) / count(days)),
        sqrt(_lbgi(days)),
        sqrt(_lbgi(nights)),
        known.mean_change(days, 2, DAY_SLOTS) / average,
        log(start),
        log(mean(part(nights, range(4, 16))) / start),
    )
    put(out, 0, values)
    _tendency(known.logs(minima(days, 4)), out[len(values) :])
    return total, count_under(lowest, 70.0), mean(lowest)


@compiled
def _tendency(hours: Series, out: NDArray[np.float32]) -> None:
    """How often three hours held a low, and how far above 70 the usual hour's lowest lies."""
    spells, night = minima(hours, 3), part(hours, range(12))
    for spell in range(len(spells)):
        spells[spell] = known.lowness(spells[spell], 0.12)
    same_weekday = np.empty(HISTORY_DAYS // 7)
    for week in range(len(same_weekday)):
        same_weekday[week] = known.highest(spells[week * len(spells) // len(same_weekday) :][:4])
    average, deviation, cubes = mean(hours), spread(hours), np.empty(len(hours))
    for hour in range(len(hours)):
        cubes[hour] = (hours[hour] - average) ** 3
    values = (
        known.log_odds(_recent_mean(spells, 1.0, 0.12, 4.0)),
        known.log_odds(_recent_mean(spells, 0.6, 0.12, 4.0)),
        _recent_mean(hours, 0.6, 4.9, 1.0),
        mean(same_weekday),
        mean(cubes) / (deviation**3 + 0.001),
        (average - known.LOG_LOW) / (deviation + 0.05),
        (mean(night) - known.LOG_LOW) / (spread(night) + 0.05),
    )
    put(out, 0, values)


@inlined
def _lbgi(days: Series) -> float:
    total = 0.0
    for slot in range(len(days)):
        total += 0.0 if math.isnan(days[slot]) else _STEP_RISK[step_of(days[slot])]
    return total / count(days)


@inlined
def _recent_mean(days: Series, decay: float, usual: float, firmness: float) -> float:
    """A mean in which each day counts `decay` times the next, drawn towards a usual value."""
    total = weight = 0.0
    width = len(days) // HISTORY_DAYS
    for start in range(0, len(days), width):
        total, weight = total * decay, weight * decay
        for place in range(start, start + width):
            if not math.isnan(days[place]):
                total, weight = total + days[place], weight + 1
    return (total + usual * firmness) / (weight + firmness)


@inlined
def _share(happened: int, among: int) -> float:
    return (happened + 2 * USUAL_SHARE) / (among + 2)
