"""Compiled statistics of a series in which NaN is unknown. Each is NaN if nothing is known."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.metrics.risk import EXPONENT, GAIN, OFFSET
from glycostream_models.physiology.jit import compiled, inlined

Series = NDArray[np.float64]

LOG_LOW: Final = math.log(70)
LEAST_MG_DL, MOST_MG_DL = 39.0, 450.0
_NO_LOW_RISK_MG_DL: Final = 113


@compiled
def count(values: Series) -> int:
    """How many values are known."""
    found = 0
    for place in range(len(values)):
        found += not math.isnan(values[place])
    return found


@compiled
def count_under(values: Series, limit: float) -> int:
    """How many values are under a limit."""
    found = 0
    for place in range(len(values)):
        found += values[place] < limit
    return found


@compiled
def mean(values: Series) -> float:
    """The mean."""
    total = 0.0
    for place in range(len(values)):
        total += 0.0 if math.isnan(values[place]) else values[place]
    return total / count(values)


@compiled
def spread(values: Series) -> float:
    """The standard deviation of the values themselves, not of a population behind them."""
    middle, total = mean(values), 0.0
    for place in range(len(values)):
        distance = values[place] - middle
        total += 0.0 if math.isnan(distance) else distance * distance
    return math.sqrt(total / count(values))


@compiled
def lowest(values: Series) -> float:
    """The least value."""
    least = math.inf
    for place in range(len(values)):
        least = values[place] if values[place] < least else least
    return least if least < math.inf else math.nan


@compiled
def highest(values: Series) -> float:
    """The greatest value."""
    most = -math.inf
    for place in range(len(values)):
        most = values[place] if values[place] > most else most
    return most if most > -math.inf else math.nan


@compiled
def minima(values: Series, width: int) -> Series:
    """The lowest of each run of so many values."""
    found = np.empty(len(values) // width)
    for run in range(len(found)):
        least = math.inf
        for place in range(run * width, (run + 1) * width):
            least = values[place] if values[place] < least else least
        found[run] = least if least < math.inf else math.nan
    return found


@compiled
def logs(values: Series) -> Series:
    """Each value's logarithm."""
    found = np.empty(len(values))
    for place in range(len(values)):
        found[place] = math.log(values[place])
    return found


@compiled
def mean_change(values: Series, lag: int, period: int) -> float:
    """The mean size of the changes over `lag` values that lie within one period."""
    total, changes = 0.0, 0
    for start in range(0, len(values), period):
        for place in range(start + lag, start + period):
            change = abs(values[place] - values[place - lag])
            total += 0.0 if math.isnan(change) else change
            changes += not math.isnan(change)
    return total / changes


@inlined
def low_risk(mg_dl: float) -> float:
    """As `metrics.risk.low_risk`, for one reading; 0 for an unknown."""
    if not mg_dl < _NO_LOW_RISK_MG_DL:
        return 0.0
    return 10 * min(GAIN * (math.log(mg_dl) ** EXPONENT - OFFSET), 0.0) ** 2


@inlined
def lowness(log_mg_dl: float, softness: float) -> float:
    """From 1 well under 70 to 0 well over it: a near miss says almost as much as a low."""
    return 1 / (1 + math.exp((log_mg_dl - LOG_LOW) / softness))


@inlined
def log_odds(share: float) -> float:
    """The logarithm of a share's odds."""
    return math.log(share / (1 - share))


@inlined
def put(row: NDArray[np.float32], start: int, values: tuple[float, ...]) -> None:
    """Write the values into a row, from that column on."""
    for place in range(len(values)):
        row[start + place] = values[place]
