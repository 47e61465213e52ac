"""The peer to beat: gradient-boosted trees on engineered features."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, Final

import lightgbm
import numpy as np
from numpy.typing import NDArray
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import QuantileTransformer

from glycostream_models.evaluation.method import (
    PEER,
    Floats,
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
    unsaid,
)
from glycostream_models.folder import SENSITIVITIES
from glycostream_models.grid import SLOW_SPACING_S
from glycostream_models.metrics.classification import youden_threshold
from glycostream_models.studies.peer_features import night_features, reading_features
from glycostream_models.studies.series import Indices, future, require_both_classes, thinned
from glycostream_models.training import labels, warnings
from glycostream_models.training.corpus import Track, split_by_person

_FORECAST_READINGS: Final = 400_000  # Neighbouring readings say nearly the same.
_WARNING_READINGS: Final = 1_000_000
_NEAR_LOW_MG_DL: Final = 120
_TREES: Final = 300
_COMMON: Final = {"verbose": -1, "deterministic": True, "force_col_wise": True, "max_bin": 127}
_FORECAST: Final = {
    "learning_rate": 0.06,
    "num_leaves": 63,
    "min_data_in_leaf": 200,
    "feature_fraction": 0.5,
}
_WARNING: Final = {**_FORECAST, "objective": "binary", "num_leaves": 31, "lambda_l2": 10}
_NIGHT: Final = {
    "objective": "binary",
    "learning_rate": 0.02,
    "num_leaves": 6,
    "min_data_in_leaf": 40,
    "feature_fraction": 0.3,
    "bagging_fraction": 0.7,
    "bagging_freq": 1,
}

Model = Callable[[Floats], Floats]


def peer(fold: Fold) -> Predictions:
    """Fit the forecast, the low warning and the night risk, each as far as the data allows."""
    predictions = [Prediction() for _ in fold.test]
    for add in (_add_forecasts, _add_warnings, add_nights):
        with suppress(NotApplicable):
            add(fold, predictions)
    return {PEER: predictions}


def fit_changes(fold: Fold) -> Model:
    """Fit one regressor a horizon, on the change from the last reading."""
    drawn = _drawn(fold.train, _FORECAST_READINGS, fold.seed)
    features = np.concatenate([reading_features(track, each) for track, each in drawn])
    changes = np.concatenate(
        [future(track, each) - track.mg_dl[each, None] for track, each in drawn]
    )
    regressors = [_fit(_FORECAST, features, change, fold) for change in changes.T]
    return lambda rows: np.stack([regressor(rows) for regressor in regressors], axis=1)


def _add_forecasts(fold: Fold, predictions: list[Prediction]) -> None:
    changes = fit_changes(fold)
    for track, prediction in zip(fold.test, predictions, strict=True):
        if not track.interpolated:
            prediction.forecast = track.mg_dl[:, None] + changes(_all_rows(track))


def _add_warnings(fold: Fold, predictions: list[Prediction]) -> None:
    """Learn the served warning's target, and tune the alert as it is tuned: on unseen people."""
    real = [track for track in fold.train if not track.interpolated]
    if len({(track.dataset, track.person) for track in real}) < 2:
        raise NotApplicable("it needs two people to learn from")
    scored = []
    for learnt, held_out in split_by_person(real, 2, fold.seed):
        classifier = _fit_warning(learnt, fold)
        scored += [(each.reading_at, each.mg_dl, classifier(_all_rows(each))) for each in held_out]
    tuned = warnings.tune(scored)
    classifier = _fit_warning(real, fold)
    for track, prediction in zip(fold.test, predictions, strict=True):
        if not track.interpolated:
            prediction.low_score = classifier(_all_rows(track))
            prediction.low_rules = np.array([tuned[setting] for setting in SENSITIVITIES])


def _fit_warning(tracks: Sequence[Track], fold: Fold) -> Model:
    features, targets = [], []
    for track, readings in _drawn(tracks, _WARNING_READINGS, fold.seed):
        # Far above a low the answer is plain, so an eighth of those readings is enough.
        readings = readings[(track.mg_dl[readings] < _NEAR_LOW_MG_DL) | (readings % 8 == 0)]
        features.append(reading_features(track, readings))
        at, mg_dl = track.reading_at, track.mg_dl
        slow = np.diff(at, prepend=at[:1]) > SLOW_SPACING_S
        target = np.where(slow, labels.low_soon(at, mg_dl), labels.low_ahead(at, mg_dl))
        targets.append(target[readings])
    target = np.concatenate(targets)
    require_both_classes(target[np.isfinite(target)] > 0, "readings")
    return _fit(_WARNING, np.concatenate(features), target, fold)


def add_nights(fold: Fold, predictions: list[Prediction]) -> None:
    """Average small trees with a logistic regression."""
    features = np.concatenate([night_features(track) for track in fold.train])
    lowest = np.concatenate([track.night_lowest() for track in fold.train])
    counted = np.isfinite(lowest) & np.isfinite(features[:, 0])
    features, positive = features[counted], lowest[counted] < labels.LOW_MG_DL
    require_both_classes(positive, "nights")
    trees = _fit(_NIGHT, features, positive, fold)
    linear = make_pipeline(
        SimpleImputer(strategy="median", keep_empty_features=True),
        # Ranks, because shares and doses have long tails.
        QuantileTransformer(n_quantiles=min(100, len(features)), random_state=fold.seed),
        LogisticRegression(C=0.1, max_iter=1000),
    ).fit(features, positive)

    def probability(rows: Floats) -> Floats:
        mean = (trees(rows) + linear.predict_proba(rows)[:, 1]) / 2
        return np.where(np.isfinite(rows[:, 0]), mean, np.nan)

    threshold = youden_threshold(positive, probability(features))
    for track, prediction in zip(fold.test, predictions, strict=True):
        if track.nights:
            prediction.night = probability(night_features(track))
            prediction.at_risk = prediction.night >= threshold


def _drawn(tracks: Sequence[Track], most: int, seed: int) -> list[tuple[Track, Indices]]:
    draws = zip(tracks, thinned(tracks, most, seed), strict=True)
    if drawn := [(track, readings) for track, readings in draws if len(readings)]:
        return drawn
    raise NotApplicable("it needs readings that are not interpolated")


def _all_rows(track: Track) -> Floats:
    return reading_features(track, np.arange(len(track.reading_at)))


def _fit(settings: dict[str, Any], features: Floats, target: NDArray[Any], fold: Fold) -> Model:
    known = np.isfinite(target)
    if not known.any():
        return lambda rows: unsaid(len(rows))
    booster = lightgbm.train(
        {**_COMMON, **settings, "seed": fold.seed},
        lightgbm.Dataset(features[known], target[known].astype(np.float32)),
        num_boost_round=max(round(_TREES * fold.effort), 2),
    )
    return lambda rows: np.asarray(booster.predict(rows), np.float32)
