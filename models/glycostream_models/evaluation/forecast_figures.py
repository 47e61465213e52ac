"""Figures for what is said at each reading about the horizons ahead."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logit

from glycostream_models.evaluation.method import Floats, Prediction, unsaid
from glycostream_models.evaluation.resampling import Case, Figures, Measure, summed
from glycostream_models.evaluation.truth import Truth
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.metrics.classification import auc, decision_figures, ratio
from glycostream_models.metrics.error_grids import ZONES, clarke_zones, parkes_zones
from glycostream_models.metrics.smoothness import esod
from glycostream_models.training.labels import LOW_MG_DL

GRIDS: Final = {"clarke": clarke_zones, "parkes": parkes_zones}

_GRID_HORIZONS_MIN: Final = (15, 30, 60)
_FIRST_HOUR: Final = np.array(HORIZONS_MIN) <= 60
# Millions of readings are ranked by bins of the logit. One bin starts at a probability of 0.5.
_LOGIT_EDGES: Final = np.arange(-120, 61) / 10


def forecast(cases: Sequence[Case]) -> Measure:
    """RMSE and the share inside p10..p90 by horizon, ESOD, and the share of readings forecast."""
    totals = summed([_forecast_totals(*case) for case in cases])

    def measure(weights: Floats) -> Figures:
        total = totals(weights)
        mean_square = ratio(total["squares"], total["cases"])
        return {
            **_by_horizon("rmse", np.sqrt(mean_square)),
            "rmse_first_hour": np.sqrt(mean_square[:, _FIRST_HOUR].mean(axis=1)),
            **_by_horizon("in_band", ratio(total["inside"], total["banded"])),
            "esod": ratio(total["energy"], total["real_energy"]),
            "share_forecast": ratio(total["forecasts"], total["readings"]),
        }

    return measure


def _forecast_totals(truth: Truth, prediction: Prediction) -> dict[str, ArrayLike]:
    real, said = truth.future, np.asarray(prediction.forecast)
    band = unsaid(1, 1, 2) if prediction.band is None else prediction.band
    squares = np.square(said - real, dtype=np.float64)
    paths = np.isfinite(squares[:, _FIRST_HOUR]).all(axis=1)
    return {
        "cases": np.isfinite(squares).sum(axis=0),
        "squares": np.nansum(squares, axis=0),
        "banded": np.isfinite(squares + band[..., 0]).sum(axis=0),
        "inside": (np.isfinite(said) & (band[..., 0] <= real) & (real <= band[..., 1])).sum(axis=0),
        "energy": esod(said[paths][:, _FIRST_HOUR]).sum(),
        "real_energy": esod(real[paths][:, _FIRST_HOUR]).sum(),
        "forecasts": np.isfinite(said).any(axis=1).sum(),
        "readings": len(said),
    }


def error_grids(cases: Sequence[Case]) -> Measure:
    """The share of forecasts in each zone of Clarke's and Parkes's grids."""
    totals = summed([_zone_counts(*case) for case in cases])
    return lambda weights: {
        f"{name}_{zone}": ratio(counts[:, place], counts.sum(axis=1))
        for name, counts in totals(weights).items()
        for place, zone in enumerate(ZONES)
    }


def forecast_pairs(truth: Truth, prediction: Prediction, minutes: int) -> tuple[Floats, Floats]:
    """Give the real readings at a horizon, and what was forecast for them."""
    horizon = HORIZONS_MIN.index(minutes)
    real, said = truth.future[:, horizon], np.asarray(prediction.forecast)[:, horizon]
    known = np.isfinite(real + said)
    return real[known], said[known]


def _zone_counts(truth: Truth, prediction: Prediction) -> dict[str, ArrayLike]:
    counts: dict[str, ArrayLike] = {}
    for minutes in _GRID_HORIZONS_MIN:
        pairs = forecast_pairs(truth, prediction, minutes)
        for name, zones_of in GRIDS.items():
            counts[f"{name}_{minutes}"] = np.bincount(zones_of(*pairs), minlength=len(ZONES))
    return counts


def low_at_horizon(cases: Sequence[Case]) -> Measure:
    """For `p_low`: the AUC, and F1 where a probability of 0.5 or more is taken as a yes."""
    totals = summed([_binned(*case) for case in cases])
    logits = np.repeat(np.r_[_LOGIT_EDGES[0] - 1, _LOGIT_EDGES], 2)
    positive = np.arange(len(logits)) % 2 == 1

    def measure(weights: Floats) -> Figures:
        figures = {}
        for minutes, counts in totals(weights).items():
            if counts[0].any():
                figures[f"auc_{minutes}"] = auc(positive, logits, counts)
                figures[f"f1_{minutes}"] = decision_figures(positive, logits >= 0, counts)["f1"]
        return figures

    return measure


def _binned(truth: Truth, prediction: Prediction) -> dict[str, ArrayLike]:
    counts: dict[str, ArrayLike] = {}
    chances = np.asarray(prediction.p_low).T
    for minutes, real, chance in zip(HORIZONS_MIN, truth.future.T, chances, strict=True):
        known = np.isfinite(real + chance)
        bins = 2 * np.digitize(logit(chance[known]), _LOGIT_EDGES) + (real[known] < LOW_MG_DL)
        counts[str(minutes)] = np.bincount(bins, minlength=2 * len(_LOGIT_EDGES) + 2)
    return counts


def _by_horizon(name: str, values: Floats) -> Figures:
    return {f"{name}_{minutes}": values[:, place] for place, minutes in enumerate(HORIZONS_MIN)}
