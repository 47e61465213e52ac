"""Methods that fit the night risk alone, in a fraction of the time that both models take."""

from dataclasses import replace

from glycostream_models.evaluation.method import (
    PEER,
    SERVED,
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
)
from glycostream_models.evaluation.served import predict_nights
from glycostream_models.studies.lightgbm_peer import add_nights
from glycostream_models.training.recipe import NightRecipe, Recipe, TrainingError
from glycostream_models.training.train import train_night_model


def served(fold: Fold) -> Predictions:
    """Train the night model by the served recipe."""
    return {SERVED: _trained(fold, NightRecipe())}


def first_revision(fold: Fold) -> Predictions:
    """Train the night model by the recipe that made the folders of format 1."""
    return {f"{SERVED}, revision 1": _trained(fold, NightRecipe(revision=1))}


def peer(fold: Fold) -> Predictions:
    """Fit the night part of the LightGBM peer."""
    predictions = [Prediction() for _ in fold.test]
    add_nights(fold, predictions)
    return {PEER: predictions}


def _trained(fold: Fold, night: NightRecipe) -> list[Prediction]:
    if fold.weights:
        raise NotApplicable("it trains from nothing, and so cannot fine-tune")
    recipe = replace(Recipe(fold.seed, fold.effort), night=night)
    try:
        model = train_night_model(fold.train, fold.folder / f"night-{night.revision}", recipe)
    except TrainingError as error:
        raise NotApplicable(str(error)) from None
    return [predict_nights(model, track) for track in fold.test]
