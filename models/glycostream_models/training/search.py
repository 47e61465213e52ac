"""Rehearses the night model, calibrates it, and runs the thesis's random search."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit

from glycostream_models.training.corpus import Track
from glycostream_models.training.fitting import Diverged, Run
from glycostream_models.training.night import fit_night, night_logits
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


class HeldOutNights(NamedTuple):
    """Nights, and the logit for each from a network that never saw its person."""

    positive: NDArray[np.bool_]
    logit: NDArray[np.float64]

    def calibration(self, prior: tuple[float, float] = (1.0, 0.0)) -> tuple[float, float]:
        """Fit Platt's slope and intercept, drawn towards `prior` where nights are few."""

        def cost(line: NDArray[np.float64]) -> float:
            return len(self.logit) * self.log_loss(*line) + 10 * np.square(line - prior).sum()

        slope, intercept = minimize(cost, prior, bounds=[(0.1, 3), (None, None)]).x
        return round(float(slope), 4), round(float(intercept), 4)

    def probability(self, slope: float, intercept: float) -> NDArray[np.float64]:
        """Give the calibrated probabilities."""
        return expit(slope * self.logit + intercept)

    def log_loss(self, slope: float, intercept: float) -> float:
        """Give the mean log loss after calibration."""
        logit = slope * self.logit + intercept
        return float(np.logaddexp(0, np.where(self.positive, -logit, logit)).mean())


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
        positive, logits = [], []
        # The thesis's space holds learning rates at which a network can diverge.
        with contextlib.suppress(Diverged) if trial else contextlib.nullcontext():
            for cast in run.rehearsals(f"Search trial {trial}" if trial else "Night model", tracks):
                network, left_out = new_network(recipe), counted_nights(cast.test)
                fit_night(network, cast, recipe, run)
                positive.append(left_out.positive)
                logits.append(night_logits(network, left_out.rows))
            tried.append((recipe, HeldOutNights(np.concatenate(positive), np.concatenate(logits))))
    return min(tried, key=lambda each: each[1].log_loss(*each[1].calibration()))
