"""Measures of variability and risk."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Final

import numpy as np

from glycostream.report.trace import Floats, Trace
from glycostream_schemas.units import MG_DL_PER_MMOL_L

LAG_STEP_MIN: Final = 15

_LONGEST_LAG_MIN: Final = 1440
_FEWEST_LAGGED_PAIRS: Final = 24
_HIGHEST_GRADE: Final = 50.0
# No swing is measured across a longer gap.
_MAGE_GAP_MIN: Final = 180


def standard_deviation(trace: Trace) -> float:
    """The sample standard deviation, over time. Zero for a single reading."""
    count = len(trace.mg_dl)
    variance = trace.mean((trace.mg_dl - trace.mean(trace.mg_dl)) ** 2)
    return (variance * count / max(count - 1, 1)) ** 0.5


def gmi_pct(mean_mg_dl: float) -> float:
    """The glucose management indicator: the HbA1c that usually goes with this mean."""
    return 3.31 + 0.02392 * mean_mg_dl


def grade(trace: Trace) -> float:
    """The glycaemic risk assessment diabetes equation, in which a reading scores 0 to 50."""
    # The formula has no value at 1 mmol/L or less, and is at its cap well above that.
    mmol_l = np.maximum(trace.mg_dl / MG_DL_PER_MMOL_L, 1.1)
    return trace.mean(np.minimum(425 * (np.log10(np.log10(mmol_l)) + 0.16) ** 2, _HIGHEST_GRADE))


def mage(trace: Trace) -> float | None:
    """The mean of the rises and falls that exceed one standard deviation. None without any."""
    threshold = standard_deviation(trace)
    swings = [
        abs(after - before)
        for part in trace.stretches(_MAGE_GAP_MIN)
        for before, after in pairwise(_turning_points(part.mg_dl.tolist(), threshold))
    ]
    return sum(swings) / len(swings) if swings else None


def _turning_points(values: list[float], threshold: float) -> Iterator[float]:
    """A peak or nadir counts once glucose has moved away from it by more than the threshold."""
    lowest = highest = values[0]
    rising = None
    for value in values:
        lowest, highest = min(lowest, value), max(highest, value)
        if rising is not True and value - lowest > threshold:
            yield lowest
            rising, highest = True, value
        elif rising is not False and highest - value > threshold:
            yield highest
            rising, lowest = False, value
    if rising is not None:
        yield highest if rising else lowest


def autocorrelation(trace: Trace) -> dict[int, float | None]:
    """Correlate readings with those a lag earlier, for each lag in minutes up to a day."""
    steps = (trace.at_s - trace.at_s[0]) / (60 * LAG_STEP_MIN)
    marks = np.round(steps).astype(np.int64)
    nearest_first = np.lexsort((np.abs(steps - marks), marks))
    marks, chosen = np.unique(marks[nearest_first], return_index=True)
    values = trace.mg_dl[nearest_first[chosen]]
    by_lag = {}
    for lag in range(1, _LONGEST_LAG_MIN // LAG_STEP_MIN + 1):
        later = np.minimum(np.searchsorted(marks, marks + lag), len(marks) - 1)
        paired = marks[later] == marks + lag
        by_lag[lag * LAG_STEP_MIN] = correlation(
            values[paired], values[later[paired]], _FEWEST_LAGGED_PAIRS
        )
    return by_lag


def correlation(first: Floats, second: Floats, fewest_pairs: int) -> float | None:
    """Pearson's r over the pairs without a NaN. None with too few, or where one side is flat."""
    known = ~(np.isnan(first) | np.isnan(second))
    first, second = first[known], second[known]
    if len(first) < fewest_pairs or not (np.ptp(first) and np.ptp(second)):
        return None
    first, second = first - first.mean(), second - second.mean()
    return float(first @ second / np.sqrt((first @ first) * (second @ second)))
