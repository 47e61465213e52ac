"""The served models as methods: loaded as a worker loads them, on the inputs the engine built."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Final

import numpy as np

from glycostream_models.evaluation.method import (
    GLUCOSE_ONLY,
    PUMP_STOPPING,
    PUMP_WITHHELD,
    SERVED,
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
    unsaid,
)
from glycostream_models.folder import SENSITIVITIES
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.interface import POINT_FIELDS
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH
from glycostream_models.night.model import OnnxNightModel
from glycostream_models.serving import open_models
from glycostream_models.training.corpus import Track
from glycostream_models.training.recipe import Recipe, TrainingError

_EXPLAINED_NIGHTS: Final = 400  # A fold. An explanation costs far more than a probability.

_Models = tuple[OnnxForecaster, OnnxNightModel]


def with_every_feed(fold: Fold) -> Predictions:
    """Predict with the pump's data, without it, and with a feed that keeps stopping."""
    models = _trained(fold.train, fold, "served") if fold.train else open_models(fold.weights)
    predictions = {SERVED: [_predict(models, track) for track in fold.test]}
    _explain(models[1], fold, predictions[SERVED])
    if any(track.has_pump for track in fold.test):
        feeds = {PUMP_WITHHELD: Track.without_pump, PUMP_STOPPING: Track.with_stalled_pump}
        for name, changed in feeds.items():
            predictions[name] = [
                _predict(models, changed(track)) if track.has_pump else Prediction()
                for track in fold.test
            ]
    return predictions


def trained_on_glucose_only(fold: Fold) -> Predictions:
    """Train the same models with no insulin or meals, and so with no ODE inputs."""
    if not any(track.has_pump for track in fold.train):
        raise NotApplicable("with no insulin or meals to leave out, it is the served model")
    models = _trained([track.without_pump() for track in fold.train], fold, "glucose-only")
    return {GLUCOSE_ONLY: [_predict(models, track.without_pump()) for track in fold.test]}


def night_without_attention(fold: Fold) -> Predictions:
    """Train the night model with each branch taking the plain mean of its steps."""
    from glycostream_models.training.train import train_night_model

    if fold.weights:
        raise NotApplicable("attention cannot be taken out of weights that are fine-tuned")
    recipe = Recipe(fold.seed, fold.effort)
    recipe = replace(recipe, night=replace(recipe.night, attention=False))
    _trained(fold.train, fold, "served")  # Refuses too little data; otherwise already done.
    model = train_night_model(fold.train, fold.folder / "no-attention", recipe)
    return {f"{SERVED}, no attention": [predict_nights(model, track) for track in fold.test]}


def _trained(tracks: Sequence[Track], fold: Fold, name: str) -> _Models:
    from glycostream_models.training.train import train_models

    try:
        return train_models(
            tracks, fold.folder / name, Recipe(fold.seed, fold.effort), fold.weights
        )
    except TrainingError as error:
        raise NotApplicable(str(error)) from None


def _predict(models: _Models, track: Track) -> Prediction:
    forecaster, night_model = models
    prediction = predict_nights(night_model, track)
    if not track.interpolated:
        said, _, prediction.low_score = forecaster.predict(track.rows)
        points = unsaid(len(said), len(HORIZONS_MIN), len(POINT_FIELDS))
        points[:, : said.shape[1]] = said  # A folder in format 1 lacks the last horizons.
        prediction.forecast, prediction.p_low = points[..., 0].copy(), points[..., 3].copy()
        prediction.band = points[..., 1:3].copy()
        prediction.low_rules = np.array([forecaster.low_warnings[name] for name in SENSITIVITIES])
    return prediction


def predict_nights(model: OnnxNightModel, track: Track) -> Prediction:
    """Score a recording's nights, without explanations."""
    if not track.nights:
        return Prediction()
    probability = model.probabilities(track.nights)
    return Prediction(night=probability, at_risk=probability >= model.threshold)


def _explain(model: OnnxNightModel, fold: Fold, predictions: list[Prediction]) -> None:
    """Add uncertainty, attention and the summary for a random draw of the counted nights."""
    counted = [np.flatnonzero(np.isfinite(track.night_lowest())) for track in fold.test]
    share = _EXPLAINED_NIGHTS / max(sum(map(len, counted)), 1)
    random = np.random.default_rng(fold.seed)
    for track, nights, prediction in zip(fold.test, counted, predictions, strict=True):
        prediction.uncertainty = unsaid(len(track.nights))
        prediction.attention = unsaid(len(track.nights), SERIES_WIDTH)
        summaries = [""] * len(track.nights)
        for night in nights[random.random(len(nights)) < share]:
            [assessment] = model.assess([track.nights[night]])
            if explanation := assessment.explanation:
                prediction.uncertainty[night] = assessment.uncertainty
                by_branch = [explanation["attention"][branch] for branch in BRANCHES]
                prediction.attention[night] = np.concatenate(by_branch)
                summaries[night] = explanation["summary"]
        prediction.summary = np.array(summaries, np.str_)
