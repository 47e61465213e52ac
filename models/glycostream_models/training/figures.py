"""What a run records of its rehearsals, on the people they left out.

Thresholds and calibration are fitted to these same predictions. `evaluate` is the real test.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.interface import LowWarning
from glycostream_models.metrics import classification
from glycostream_models.training import warnings
from glycostream_models.training.forecaster import HeldOut
from glycostream_models.training.labels import Times, Values
from glycostream_models.training.samples import future_readings


def _figure(value: Any) -> float | None:
    return round(float(value), 3) if np.isfinite(value) else None


def forecast(held_out: Sequence[HeldOut]) -> dict[str, Any]:
    """Give RMSE, that of the last value, and the share inside p10..p90, by horizon."""
    actual = np.concatenate([future_readings(each.track) for each in held_out])
    last = np.concatenate([each.track.mg_dl for each in held_out])
    points = np.concatenate([each.points for each in held_out])
    by_horizon = {}
    for place, minutes in enumerate(HORIZONS_MIN):
        known = ~np.isnan(actual[:, place])
        if known.any():
            seen = actual[known, place].astype(np.float64)
            mean, p10, p90 = points[known, place, :3].T
            by_horizon[str(minutes)] = {
                "rmse": _figure(np.sqrt(np.mean((mean - seen) ** 2))),
                "last_value_rmse": _figure(np.sqrt(np.mean((last[known] - seen) ** 2))),
                "in_band": _figure(np.mean((p10 <= seen) & (seen <= p90))),
            }
    return by_horizon


def predicted_low(
    chances: Sequence[tuple[Times, Values, Values]], rules: dict[str, LowWarning]
) -> dict[str, Any]:
    """Give each setting's shares of lows warned and warned in time, and its false alerts a day."""
    reading_at, mg_dl, chance = warnings.end_to_end(chances)
    by_setting = {}
    for name, rule in rules.items():
        tally = warnings.tally(
            reading_at, mg_dl, warnings.openings(reading_at, mg_dl, chance, rule)
        )
        by_setting[name] = {
            "lows": tally.lows,
            "warned": _figure(classification.ratio(tally.warned, tally.lows)),
            "in_time": _figure(classification.ratio(tally.in_time, tally.lows)),
            "false_per_day": _figure(classification.ratio(tally.false, tally.days)),
        }
    return by_setting


def night(
    positive: NDArray[np.bool_], probability: NDArray[np.float64], threshold: float
) -> dict[str, Any]:
    """Give the nights counted, the AUC, and recall and specificity at the threshold."""
    decisions = classification.decision_figures(positive, probability >= threshold)
    return {
        "nights": len(positive),
        "positive": _figure(positive.mean()),
        "auc": _figure(classification.auc(positive, probability)),
        "recall": _figure(decisions["recall"]),
        "specificity": _figure(decisions["specificity"]),
    }
