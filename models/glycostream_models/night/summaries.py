"""The night model's summary features. Each function gives the values named above it.

Levels are logarithms, since the risk of a low follows ratios more closely than differences.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import HISTORY_DAYS
from glycostream_models.interface import HISTORY_MG_DL_PER_STEP
from glycostream_models.metrics.risk import low_risk

Floats = NDArray[np.float32]
Values = tuple[float, ...] | float  # A lone NaN stands for all of them.

EVENING_STEPS: Final = 36

NIGHT_SLOTS: Final = 48
_LOG_LOW: Final = float(np.log(70))
_DAYS_AGO: Final = np.arange(HISTORY_DAYS)[::-1]
USUAL_SHARE: Final = 0.3  # Of nights with a low; a short history is drawn towards it.


class Nights(NamedTuple):
    """The last 14 nights. One is known if half of it has readings, or if it had a low."""

    known: int
    low: int
    mean_lowest_mg_dl: float


def _known(values: Floats) -> Floats:
    return values[~np.isnan(values)]


def _mean(values: Floats) -> float:
    values = _known(values)
    return float(values.sum()) / len(values) if len(values) else np.nan


def _lowest(values: Floats) -> float:
    return float(np.fmin.reduce(values, axis=None))


def _nearness(mg_dl: float) -> float:
    return np.tanh((mg_dl - 70) / 25)


def lowness(log_mg_dl: Any, softness: Any = 0.12) -> Any:
    """From 1 well under 70 to 0 well over it: a near miss says almost as much as a low."""
    return 1 / (1 + np.exp((log_mg_dl - _LOG_LOW) / softness))


def _noise(grid: Floats) -> float:
    """A restless sensor shows more readings under 70 for the same glucose."""
    return np.log(_mean(np.abs(np.diff(np.log(grid), 2))) + 0.001)


EVENING: Final = (
    *("level", "level_squared", "low", "near_low", "heading", "heading_near_low"),
    *("change_5", "change_15", "change_30", "change_60", "change_120", "speed", "noise"),
    *("mean", "min", "min_near_low", "max"),
)


def evening(grid: Floats) -> Values:
    """Where glucose stands and is heading, from the last three hours."""
    recent = grid[-EVENING_STEPS:]
    known = np.flatnonzero(~np.isnan(recent))
    if not len(known):
        return np.nan
    last = known[-1]
    level = recent[last]
    changes = [level - recent[last - lag] if lag <= last else np.nan for lag in (1, 3, 6, 12, 24)]
    heading = max(level + (0 if np.isnan(changes[1]) else 1.5 * changes[1]), 39)
    lowest = _lowest(recent)
    return (
        *(np.log(level), np.log(level / 150) ** 2, lowness(np.log(level), 0.05), _nearness(level)),
        *(np.log(heading), _nearness(heading)),
        *(change / level for change in changes),
        *(abs(changes[2]) / level, _noise(recent)),
        *(np.log(_mean(recent)), np.log(lowest), _nearness(lowest), np.log(recent[known].max())),
    )


DAY: Final = (
    *("mean", "variation", "min", "max", "lbgi", "under_70", "under_90", "over_180", "speed"),
    *("noise", "night_min", "night_near_low", "night_mean", "daytime_min", "daytime_mean"),
)


def day(grid: Floats) -> Values:
    """The variability of the day before the evening. Its first half was last night."""
    known = _known(grid)
    if len(known) < 12:
        return np.nan
    mean = _mean(known)
    night, daytime = grid[:144], grid[144:]
    return (
        *(np.log(mean), known.std() / mean, np.log(known.min()), np.log(known.max())),
        np.sqrt(low_risk(known).mean()),
        *(np.sqrt(np.count_nonzero(known < limit) / len(known)) for limit in (70, 90)),
        np.count_nonzero(known > 180) / len(known),
        *(_mean(np.abs(grid[6:] - grid[:-6])) / mean, _noise(grid)),
        *(np.log(_lowest(night)), _nearness(_lowest(night)), np.log(_mean(night))),
        *(np.log(_lowest(daytime)), np.log(_mean(daytime))),
    )


HISTORY: Final = (
    *("low_nights", "recent_low_nights", "near_low_nights", "very_low_nights"),
    *("low_early", "low_late", "low_days", "night_min", "night_min_sd", "night_mean"),
    *("mean", "variation", "under_70", "lbgi", "night_lbgi", "speed", "usual_start", "usual_drift"),
    *("low_spells", "recent_low_spells", "recent_mean", "same_weekday", "skew"),
    *("margin", "night_margin"),
)


def history_days(past: NDArray[np.uint8]) -> Floats:
    """Give the stored history in mg/dL as [day, quarter hour]. Each day begins with its night."""
    # A stored step stands for the middle of the range that rounds down to it.
    slots = np.where(past > 0, (past + np.float32(0.25)) * HISTORY_MG_DL_PER_STEP, np.nan)
    return slots.clip(39, 450).reshape(HISTORY_DAYS, -1)


def known_nights(days: Floats) -> NDArray[np.bool_]:
    """Mark the nights that `Nights` counts."""
    nights = days[:, :NIGHT_SLOTS]
    return (np.isnan(nights).sum(axis=1) <= NIGHT_SLOTS // 2) | (nights < 70).any(axis=1)


def history(past: NDArray[np.uint8]) -> tuple[Nights, Values]:
    """The same 12 hours on each of the last 14 days, and those days as a whole."""
    days = history_days(past)
    if not (counted := known_nights(days)).any():
        return Nights(0, 0, np.nan), np.nan
    nights = days[counted, :NIGHT_SLOTS]
    lowest = np.fmin.reduce(nights, axis=1)
    recency = 0.8 ** _DAYS_AGO[counted]
    daytime_lowest = _known(np.fmin.reduce(days[:, NIGHT_SLOTS:], axis=1))
    known = _known(days)
    mean = _mean(known)
    values = (
        _share(lowest < 70),
        (recency @ (lowest < 70) + USUAL_SHARE) / (recency.sum() + 1),
        *(_share(lowest < 85), _share(lowest < 58)),
        *(_share((nights[:, :16] < 70).any(axis=1)), _share((nights[:, 16:] < 70).any(axis=1))),
        _share(daytime_lowest < 70),
        np.log(lowest).mean(),
        np.log(lowest).std() if len(lowest) > 2 else np.nan,
        *(np.log(_mean(nights)), np.log(mean), known.std() / mean),
        np.sqrt(np.count_nonzero(known < 70) / len(known)),
        *(np.sqrt(low_risk(known).mean()), np.sqrt(low_risk(_known(nights)).mean())),
        _mean(np.abs(days[:, 2:] - days[:, :-2])) / mean,
        np.log(_mean(nights[:, :2])),
        np.log(_mean(nights[:, 4:16]) / _mean(nights[:, :2])),
        *_tendency(np.log(days)),
    )
    return Nights(len(lowest), int((lowest < 70).sum()), float(lowest.mean())), values


def _tendency(log_days: Floats) -> tuple[float, ...]:
    """How often three hours held a low, and how far above 70 the usual hour's lowest lies."""
    hours = np.fmin.reduce(log_days.reshape(HISTORY_DAYS, 24, -1), axis=2)
    spells = lowness(np.fmin.reduce(hours.reshape(HISTORY_DAYS, -1, 3), axis=2))
    shares = [_recent_mean(spells, decay, usual=0.12, firmness=4) for decay in (1.0, 0.6)]
    known, night = _known(hours), _known(hours[:, :12])
    return (
        *(np.log(share / (1 - share)) for share in shares),
        _recent_mean(hours, 0.6, usual=4.9, firmness=1),
        _mean(np.fmax.reduce(spells[::7, :4], axis=1)),
        np.mean((known - known.mean()) ** 3) / (known.std() ** 3 + 0.001),
        *((each.mean() - _LOG_LOW) / (each.std() + 0.05) for each in (known, night)),
    )


def _recent_mean(by_day: Floats, decay: float, usual: float, firmness: float) -> float:
    weights = decay ** _DAYS_AGO[:, None] * ~np.isnan(by_day)
    return (np.nansum(by_day * weights) + usual * firmness) / (weights.sum() + firmness)


def _share(happened: Any) -> float:
    return (np.count_nonzero(happened) + 2 * USUAL_SHARE) / (len(happened) + 2)


FEED: Final = ("age", "day_mean", "recent", "last_3h", "next_hour", "next_3h", "late", "excess")


def feed(past: Floats, projected: Floats, silent_s: int, recent_doses: int) -> Values:
    """The course of Rag or Rai. The day's mean stands in for the patient's weight and needs."""
    mean = max(_mean(past), 0.0)
    usual = mean + 0.3
    late = _mean(projected[72:])
    return (
        *(np.log1p(silent_s / 900), np.sqrt(mean), np.sqrt(recent_doses)),
        *(
            np.arcsinh((level - mean) / usual)
            for level in (_mean(past[-36:]), _mean(projected[:12]), _mean(projected[:36]), late)
        ),
        np.arcsinh((_mean(projected[:48]) - late) / usual),
    )
