"""Platt's calibration of the night's logit. It needs no training library."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

_SLOPES: Final = (0.1, 3)  # A slope above 0 keeps the nights in their order.


class HeldOutNights(NamedTuple):
    """Nights, and the logit for each from a network that never saw its person."""

    positive: NDArray[np.bool_]
    logit: NDArray[np.float64]
    weight: NDArray[np.floating]

    def calibration(
        self, prior: tuple[float, float] = (1.0, 0.0), firmness: float = 10
    ) -> tuple[float, float]:
        """Fit Platt's slope and intercept, drawn towards `prior` where nights are few."""
        nights = float(self.weight.sum())

        def cost(line: NDArray[np.float64]) -> float:
            return nights * self.log_loss(*line) + firmness * np.square(line - prior).sum()

        slope, intercept = minimize(cost, prior, bounds=[_SLOPES, (None, None)]).x
        return round(float(slope), 4), round(float(intercept), 4)

    def probability(self, slope: float, intercept: float) -> NDArray[np.float64]:
        """Give the calibrated probabilities."""
        return expit(slope * self.logit + intercept)

    def log_loss(self, slope: float, intercept: float) -> float:
        """Give the mean log loss after calibration."""
        logit = slope * self.logit + intercept
        losses = np.logaddexp(0, np.where(self.positive, -logit, logit))
        return float(np.average(losses, weights=self.weight))
