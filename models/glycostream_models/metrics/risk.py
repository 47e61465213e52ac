"""Kovatchev's scale, on which a low and a high of equal danger lie equally far from zero."""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

GAIN: Final = 1.509
EXPONENT: Final = 1.084
OFFSET: Final = 5.381


def to_risk_scale(mg_dl: ArrayLike) -> NDArray[np.float64]:
    """Map 20..600 mg/dL onto -sqrt(10)..sqrt(10), with 112.5 at zero."""
    return GAIN * (np.log(np.asarray(mg_dl, dtype=np.float64)) ** EXPONENT - OFFSET)


def from_risk_scale(scaled: ArrayLike) -> NDArray[np.float64]:
    """Map the risk scale back to mg/dL."""
    return np.exp((np.asarray(scaled, dtype=np.float64) / GAIN + OFFSET) ** (1 / EXPONENT))


def low_risk(mg_dl: ArrayLike) -> NDArray[np.float64]:
    """Give each reading's risk from 0 to 100 if it is under 112.5 mg/dL, else 0. NaN stays NaN."""
    return 10 * np.minimum(to_risk_scale(mg_dl), 0) ** 2


def high_risk(mg_dl: ArrayLike) -> NDArray[np.float64]:
    """Give each reading's risk from 0 to 100 if it is over 112.5 mg/dL, else 0. NaN stays NaN."""
    return 10 * np.maximum(to_risk_scale(mg_dl), 0) ** 2


def lbgi(mg_dl: ArrayLike) -> float:
    """Give the low blood glucose index of at least one reading. NaN is a missing reading."""
    return float(np.nanmean(low_risk(mg_dl)))


def hbgi(mg_dl: ArrayLike) -> float:
    """Give the high blood glucose index of at least one reading. NaN is a missing reading."""
    return float(np.nanmean(high_risk(mg_dl)))
