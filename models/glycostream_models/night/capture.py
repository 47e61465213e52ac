"""Compiled code that fills a night's row from a chart's arrays, and finds what may be cited."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import FEED_SILENT_S
from glycostream_models.grid import DAY_STEPS, STEP_S
from glycostream_models.night import history, known, proneness, summaries
from glycostream_models.night.columns import BRANCHES, NIGHT_STEPS, columns_of
from glycostream_models.night.summaries import EVENING_STEPS, Floats
from glycostream_models.physiology import doses
from glycostream_models.physiology.jit import compiled, inlined

RECENT_DOSES_S: Final = 4 * 3600

_SETTING, _EVENING, _DAY, _HISTORY, _MEALS, _INSULIN, _APPROACH, _LOWS = (
    columns_of(block).start
    for block in ("setting", "evening", "day", "history", "meals", "insulin", "approach", "lows")
)
_RAG, _RAI, _GLUT4 = (BRANCHES[branch].start for branch in ("rag", "rai", "glut4"))
_SLOWEST_S: Final = 1800

# The fields of `features.Moment`, `Nights` and `Doses`.
_Moment = tuple[int, float]
_Nights = tuple[int, int, float]
_Doses = tuple[int, float, int, int, float]


@compiled
def fill_glucose(
    row: Floats,
    resampled: Floats,
    readings: NDArray[np.void],
    past: NDArray[np.uint8],
    at: int,
    local_s: int,
) -> tuple[_Moment, _Moment, _Nights]:
    """Fill what follows from glucose and the clock, in a row that is all NaN.

    Returns the day's latest reading, its lowest before the evening (NaN for none), and the nights.
    """
    grid = np.empty(DAY_STEPS)
    for step in range(DAY_STEPS):
        row[step] = mg_dl = resampled[step]
        is_within = math.isnan(mg_dl) or known.LEAST_MG_DL <= mg_dl <= known.MOST_MG_DL
        grid[step] = mg_dl if is_within else min(max(mg_dl, known.LEAST_MG_DL), known.MOST_MG_DL)
    latest, lowest, spacing_s = _scan_day(readings, at)
    reading_age_s = at - latest[0]

    days = history.in_mg_dl(past)
    nights = history.history(days, row[_HISTORY:])
    proneness.lows(days, row[_LOWS:])
    summaries.evening(grid[-EVENING_STEPS:], row[_EVENING:])
    proneness.approach(row[_EVENING:], reading_age_s, row[_APPROACH:])
    summaries.day(grid[:-EVENING_STEPS], row[_DAY:])

    weekday = ((local_s + 6 * 3600) // 86_400 + 3) % 7  # Of the day that the night runs into.
    angle = 2 * math.pi * (local_s % 86_400) / 86_400
    setting = (
        math.sin(angle),
        math.cos(angle),
        1.0 if weekday >= 5 else 0.0,
        math.log(min(max(spacing_s, STEP_S), _SLOWEST_S)),
        math.log1p(reading_age_s / 900),
        known.count(grid) / DAY_STEPS,
        math.sqrt(nights[0]),
    )
    known.put(row, _SETTING, setting)
    return latest, lowest, nights


@compiled
def _scan_day(readings: NDArray[np.void], at: int) -> tuple[_Moment, _Moment, float]:
    """Give the latest reading, the lowest before the evening, and the median spacing."""
    latest = lowest = (at - 86_400, math.nan)
    # Sorted as they come, which is quick because a sensor's spacings are nearly all the same.
    spacings, found = np.empty(len(readings)), 0
    for index in range(len(readings)):
        reading = readings[index]["at"], np.float64(readings[index]["mg_dl"])
        if not at - (DAY_STEPS - 1) * STEP_S <= reading[0] <= at:
            continue
        if not math.isnan(latest[1]):
            place, spacing_s = found, reading[0] - latest[0]
            while place and spacings[place - 1] > spacing_s:
                spacings[place] = spacings[place - 1]
                place -= 1
            spacings[place], found = spacing_s, found + 1
        if reading[0] <= at - EVENING_STEPS * STEP_S and not reading[1] >= lowest[1]:
            lowest = reading
        latest = reading
    median_s = (spacings[(found - 1) // 2] + spacings[found // 2]) / 2 if found else STEP_S
    return latest, lowest, median_s


@compiled
def fill_doses(
    row: Floats,
    packed: bytes,
    past: Floats,
    projected: Floats,
    at: int,
    meals_silent_s: int,
    insulin_silent_s: int,
) -> tuple[_Doses, _Doses, _Doses]:
    """Fill what follows from a body's log and EFFECTS. Returns boluses, long-acting and meals."""
    log = np.frombuffer(packed, doses.DOSE_RECORD)
    log = log[doses.first_from(log, at - 86_400) : doses.first_from(log, at + 1)]
    boluses = _given(log, range(doses.INTRAVENOUS_BOLUS + 1), at)
    meals = _given(log, range(doses.MEAL, doses.MEAL + 1), at)
    for step in range(NIGHT_STEPS):
        effects = projected[step]
        row[_RAG + step], row[_RAI + step], row[_GLUT4 + step] = effects[0], effects[1], effects[3]
    if meals_silent_s < FEED_SILENT_S:
        rag = _series(past[:, 0]), _series(projected[:, 0])
        summaries.feed(*rag, meals_silent_s, meals[2], row[_MEALS:])
    if insulin_silent_s < FEED_SILENT_S:
        rai = _series(past[:, 1]), _series(projected[:, 1])
        summaries.feed(*rai, insulin_silent_s, boluses[2], row[_INSULIN:])
    return boluses, _given(log, range(doses.LONG_ACTING, doses.LONG_ACTING + 1), at), meals


@compiled
def _series(effect: Floats) -> known.Series:
    series = np.empty(len(effect))
    for step in range(len(effect)):
        series[step] = effect[step]
    return series


@inlined
def _given(log: doses.Log, types: range, at: int) -> _Doses:
    last_at, amount, recent, since, total = 0, 0.0, 0, 0, 0.0
    for index in range(len(log)):
        dose = log[index]
        if types.start <= dose["type"] < types.stop and dose["amount"] != 0:
            last_at, amount = dose["at"], np.float64(dose["amount"])
            since = since if recent else last_at
            if last_at > at - RECENT_DOSES_S:
                recent, total = recent + 1, total + amount
    return last_at, amount, recent, since, total


@compiled
def coverage(row: Floats) -> tuple[int, int]:
    """Give the steps of the day that have glucose, and the most in a row that have none."""
    steps = gap = longest = 0
    for step in range(DAY_STEPS):
        gap = gap + 1 if math.isnan(row[step]) else 0
        steps, longest = steps + (gap == 0), max(longest, gap)
    return steps, longest


@compiled
def describe(trace: Floats) -> tuple[int, int, float, int]:
    """Give a trace's last known step, its first lowest step, its mean and its steps under 70."""
    last = lowest = steps = low_steps = 0
    total = 0.0
    for step in range(len(trace)):
        if not math.isnan(trace[step]):
            last, lowest = step, lowest if trace[lowest] <= trace[step] else step
            steps, low_steps, total = steps + 1, low_steps + (trace[step] < 70), total + trace[step]
    return last, lowest, total / steps, low_steps
