"""Rehearses the night model, and runs the thesis's random search."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Final

import numpy as np

from glycostream_models.training.corpus import Track
from glycostream_models.training.fitting import Diverged, Run
from glycostream_models.training.night import fit_night, night_logits, weighted_by_history
from glycostream_models.training.night_calibration import HeldOutNights
from glycostream_models.training.night_net import INITIALIZERS, NightNet
from glycostream_models.training.recipe import NightRecipe
from glycostream_models.training.windows import counted_nights

SEARCH_SPACE: Final[dict[str, tuple[Any, ...]]] = {
    "units": (32, 64, 128),
    "l2": (1e-5, 1e-3, 0.1),
    "dropout": (0.4, 0.6, 0.8),
    "learning_rate": (0.001, 0.01, 0.1),
    "initializer": tuple(INITIALIZERS),
    "epochs": (20, 50, 100),
    "batch_size": (16, 32, 64),
}


def search_recipes(first: NightRecipe, trials: int, seed: int) -> Iterator[NightRecipe]:
    """Give `first`, then random draws from the thesis's space."""
    yield first
    random = np.random.default_rng(seed)
    for _ in range(trials):
        drawn = {name: space[random.integers(len(space))] for name, space in SEARCH_SPACE.items()}
        yield replace(first, **drawn)


def best_recipe(
    tracks: Sequence[Track], run: Run, new_network: Callable[[NightRecipe], NightNet]
) -> tuple[NightRecipe, HeldOutNights]:
    """Rehearse the run's recipe and each trial, and keep the lowest held-out log loss."""
    tried = []
    recipes = search_recipes(run.recipe.night, run.recipe.search_trials, run.seed("search"))
    for trial, recipe in enumerate(recipes):
        folds = []
        # The thesis's space holds learning rates at which a network can diverge.
        with contextlib.suppress(Diverged) if trial else contextlib.nullcontext():
            for cast in run.rehearsals(f"Search trial {trial}" if trial else "Night model", tracks):
                network = new_network(recipe)
                fit_night(network, cast, recipe, run)
                left_out = weighted_by_history(counted_nights(cast.test), recipe)
                logits = night_logits(network, left_out.rows)
                folds.append((left_out.positive, logits, left_out.weight))
            tried.append((recipe, HeldOutNights(*map(np.concatenate, zip(*folds, strict=True)))))
    return min(tried, key=lambda each: each[1].log_loss(*each[1].calibration()))
