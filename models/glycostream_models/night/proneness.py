"""Summary features that format 2 added: how near a low the evening is, and how prone to lows the
patient has been. Each function gives the values named above it, as in `summaries`."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.metrics.classification import ratio
from glycostream_models.night.summaries import (
    EVENING,
    NIGHT_SLOTS,
    USUAL_SHARE,
    Floats,
    Values,
    history_days,
    known_nights,
    lowness,
)

_BENDS_MG_DL: Final = (80, 100, 130, 180, 250)
_PERCENTILES: Final = (1, 5, 15, 30, 50, 90)
_STARTS_MG_DL: Final = (100, 180)
_SLOW_SENSOR_S: Final = 900
_EARLY_SLOTS: Final = 12
_RECENT_DAYS: Final = 3

APPROACH: Final = (
    *(f"heading_over_{mg_dl}" for mg_dl in _BENDS_MG_DL),
    *("below_peak", "fall_15", "fall_60", "change_by_level", "low_in_15", "low_in_30", "low_in_60"),
    "overdue",
)


def approach(evening: Floats, reading_age_s: int) -> Values:
    """The evening's features, bent so that a fall near 70 can count for more than one at 200."""
    of = dict(zip(EVENING, evening.tolist(), strict=True))
    level, change = of["level"], of["change_15"]
    if np.isnan(level):
        return np.nan
    return (
        *np.maximum(of["heading"] - np.log(_BENDS_MG_DL), 0),
        of["max"] - level,
        *np.minimum((change, of["change_60"]), 0),
        change * (level - np.log(150)),
        *lowness(level + change * np.array([1, 2, 4]), np.array([0.04, 0.1, 0.15])),
        # Unlike the reading's age, this does not tell one make of sensor from another.
        np.log1p(max(reading_age_s - _SLOW_SENSOR_S, 0) / _SLOW_SENSOR_S),
    )


LOWS: Final = (
    *("a_day", "a_night", "a_recent_day"),
    *(f"percentile_{percent}" for percent in _PERCENTILES),
    *("lowest_hour", "evening_hours", "middle_hours", "morning_hours", "hourly_chance"),
    *(f"{part}_from_{mg_dl}" for mg_dl in _STARTS_MG_DL for part in ("night", "early")),
)


def lows(past: NDArray[np.uint8]) -> Values:
    """How often the last 14 days went under 70, at which hours, and from what start."""
    days = history_days(past)
    if not (counted := known_nights(days)).any():
        return np.nan
    log_days = np.log(days)
    known, flat = ~np.isnan(days), days.ravel()
    falls = np.r_[False, (flat[1:] < 70) & (flat[:-1] >= 70)].reshape(days.shape)
    night, recent = np.s_[:, :NIGHT_SLOTS], np.s_[-_RECENT_DAYS:]
    ranked = np.sort(log_days[known])
    return (
        *(_log_rate(falls[part], known[part]) for part in (np.s_[:], night, recent)),
        *ranked[len(ranked) * np.array(_PERCENTILES) // 100],
        *_by_hour(log_days[night]),
        *_from_each_start(log_days[counted, :NIGHT_SLOTS]),
    )


def _log_rate(falls: NDArray[np.bool_], known: NDArray[np.bool_]) -> float:
    """Falls under 70 for each row's worth of readings, drawn towards one in two days."""
    slots = falls.shape[1]
    return np.log((falls.sum() + slots / 96) / (known.sum() / slots + 2))


def _by_hour(log_nights: Floats) -> tuple[float, ...]:
    """The usual lowest reading of each hour of the night, and the mean chance that it is low."""
    hours = np.fmin.reduce(log_nights.reshape(len(log_nights), 12, -1), axis=2)
    usual = _means(hours)
    spread = np.sqrt(_means(((hours - usual) ** 2).ravel())) + 0.05
    chance = _means(lowness(usual, spread / 1.7))
    return np.fmin.reduce(usual), *_means(usual.reshape(3, -1).T), np.log(chance)


def _means(values: Floats) -> Any:
    """The mean of what is known along the first axis; NaN, with no warning, where nothing is."""
    known = ~np.isnan(values)
    return ratio(values.sum(axis=0, where=known), known.sum(axis=0))


def _from_each_start(log_nights: Floats) -> list[float]:
    """The log odds of a low, had the past nights begun at each of _STARTS_MG_DL."""
    starts = log_nights[:, 0]
    whole, early = (np.fmin.reduce(log_nights[:, :end], 1) for end in (None, _EARLY_SLOTS))
    odds = []
    for start in np.log(_STARTS_MG_DL):
        alike = np.nan_to_num(np.exp(-0.5 * ((starts - start) / 0.3) ** 2))
        moved = lowness(early + 0.7 * (start - starts))
        for share in (
            (alike @ lowness(whole, 0.06) + USUAL_SHARE) / (alike.sum() + 1),
            (np.nansum(moved) + 0.24) / (np.isfinite(moved).sum() + 2),
        ):
            odds.append(np.log(share / (1 - share)))
    return odds
