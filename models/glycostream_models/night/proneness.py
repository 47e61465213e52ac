"""Summary features that format 2 added: how near a low the evening is, and how prone to lows the
patient has been. They are compiled, and written as in `summaries`."""

import math
from math import log
from typing import Final

import numpy as np

from glycostream_models.feeds import HISTORY_DAYS
from glycostream_models.night import history, known
from glycostream_models.night.history import DAY_SLOTS, NIGHT_SLOTS, STEP_MG_DL, USUAL_SHARE
from glycostream_models.night.known import Series, log_odds, lowness, mean, put
from glycostream_models.night.summaries import EVENING, Floats
from glycostream_models.physiology.jit import compiled, inlined

_BENDS_MG_DL: Final = (80, 100, 130, 180, 250)
_PERCENTILES: Final = (1, 5, 15, 30, 50, 90)
_STARTS_MG_DL: Final = (100, 180)
_SLOW_SENSOR_S: Final = 900
_EARLY_SLOTS: Final = 12
_NIGHT_HOURS: Final = 12
_RECENT_DAYS: Final = 3
_LEVEL, _HEADING, _CHANGE_15, _CHANGE_60, _MAX = map(
    EVENING.index, ("level", "heading", "change_15", "change_60", "max")
)

APPROACH: Final = (
    *(f"heading_over_{mg_dl}" for mg_dl in _BENDS_MG_DL),
    *("below_peak", "fall_15", "fall_60", "change_by_level", "low_in_15", "low_in_30", "low_in_60"),
    "overdue",
)


@compiled
def approach(evening: Floats, reading_age_s: int, out: Floats) -> None:
    """The evening's features, bent so that a fall near 70 can count for more than one at 200."""
    level, change = np.float64(evening[_LEVEL]), np.float64(evening[_CHANGE_15])
    if math.isnan(level):
        return
    for place in range(len(_BENDS_MG_DL)):
        out[place] = max(evening[_HEADING] - log(_BENDS_MG_DL[place]), 0.0)
    values = (
        evening[_MAX] - level,
        0.0 if change > 0 else change,
        0.0 if evening[_CHANGE_60] > 0 else evening[_CHANGE_60],
        change * (level - log(150)),
        lowness(level + change, 0.04),
        lowness(level + 2 * change, 0.1),
        lowness(level + 4 * change, 0.15),
        # Unlike the reading's age, this does not tell one make of sensor from another.
        math.log1p(max(reading_age_s - _SLOW_SENSOR_S, 0) / _SLOW_SENSOR_S),
    )
    put(out, len(_BENDS_MG_DL), values)


LOWS: Final = (
    *("a_day", "a_night", "a_recent_day"),
    *(f"percentile_{percent}" for percent in _PERCENTILES),
    *("lowest_hour", "evening_hours", "middle_hours", "morning_hours", "hourly_chance"),
    *(f"{part}_from_{mg_dl}" for mg_dl in _STARTS_MG_DL for part in ("night", "early")),
)
_BY_RANK, _BY_HOUR, _BY_START = map(LOWS.index, ("percentile_1", "lowest_hour", "night_from_100"))


@compiled
def lows(days: Series, out: Floats) -> None:
    """How often the last 14 days went under 70, at which hours, and from what start."""
    nights = history.known_nights(days)
    if not known.count(nights):
        return
    out[0] = _log_rate(days, range(HISTORY_DAYS), range(DAY_SLOTS))
    out[1] = _log_rate(days, range(HISTORY_DAYS), range(NIGHT_SLOTS))
    out[2] = _log_rate(days, range(HISTORY_DAYS - _RECENT_DAYS, HISTORY_DAYS), range(DAY_SLOTS))
    _by_rank(days, out[_BY_RANK:])
    hours = history.part(known.minima(days, 4), range(_NIGHT_HOURS))
    _by_hour(known.logs(hours), out[_BY_HOUR:])
    for place in range(len(_STARTS_MG_DL)):
        put(out, _BY_START + 2 * place, _from_start(nights, log(_STARTS_MG_DL[place])))


@inlined
def _log_rate(days: Series, chosen: range, slots: range) -> float:
    """Falls under 70 for each day's worth of these slots, drawn towards one in two days."""
    falls = readings = 0
    for day in chosen:
        for slot in range(day * DAY_SLOTS, day * DAY_SLOTS + len(slots)):
            falls += days[slot] < 70 and slot > 0 and days[slot - 1] >= 70
            readings += not math.isnan(days[slot])
    return log((falls + len(slots) / DAY_SLOTS) / (readings / len(slots) + 2))


@compiled
def _by_rank(days: Series, out: Floats) -> None:
    counts = np.zeros(len(STEP_MG_DL))
    for slot in range(len(days)):
        if not math.isnan(days[slot]):
            counts[history.step_of(days[slot])] += 1
    readings, step, so_far = known.count(days), 0, 0.0
    for place in range(len(_PERCENTILES)):
        while so_far <= readings * _PERCENTILES[place] // 100:
            step += 1
            so_far += counts[step]
        out[place] = log(STEP_MG_DL[step])


@compiled
def _by_hour(hours: Series, out: Floats) -> None:
    """The usual lowest reading of each hour of the night, and the mean chance that it is low."""
    usual, squares, chances = np.empty(_NIGHT_HOURS), np.empty(len(hours)), np.empty(_NIGHT_HOURS)
    for hour in range(_NIGHT_HOURS):
        usual[hour] = mean(history.part(hours, range(hour, hour + 1)))
    for hour in range(len(hours)):
        squares[hour] = (hours[hour] - usual[hour % _NIGHT_HOURS]) ** 2
    spread = math.sqrt(mean(squares)) + 0.05
    for hour in range(_NIGHT_HOURS):
        chances[hour] = lowness(usual[hour], spread / 1.7)
    thirds = mean(usual[:4]), mean(usual[4:8]), mean(usual[8:])
    put(out, 0, (known.lowest(usual), *thirds, log(mean(chances))))


@inlined
def _from_start(nights: Series, start: float) -> tuple[float, float]:
    """The log odds of a low, in the night and early in it, had the past nights begun there."""
    alike = alike_lows = begun = moved_lows = 0.0
    for first in range(0, len(nights), NIGHT_SLOTS):
        if not math.isnan(nights[first]):
            above = log(nights[first]) - start
            whole = log(known.lowest(nights[first : first + NIGHT_SLOTS]))
            early = log(known.lowest(nights[first : first + _EARLY_SLOTS]))
            weight = math.exp(-0.5 * (above / 0.3) ** 2)
            alike, alike_lows = alike + weight, alike_lows + weight * lowness(whole, 0.06)
            begun, moved_lows = begun + 1, moved_lows + lowness(early - 0.7 * above, 0.12)
    return (
        log_odds((alike_lows + USUAL_SHARE) / (alike + 1)),
        log_odds((moved_lows + 0.24) / (begun + 2)),
    )
