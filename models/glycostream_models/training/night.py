"""Fits and calibrates the night model, and runs the thesis's random search."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit
from torch import Tensor
from torch.nn import functional

from glycostream_models.night.features import (
    BRANCHES,
    PUMP_FEATURES,
    SERIES_WIDTH,
    WIDTH,
    NightInputs,
    columns_of,
)
from glycostream_models.training.corpus import Track, split_by_person
from glycostream_models.training.fitting import Run, half_precision
from glycostream_models.training.labels import LOW_MG_DL
from glycostream_models.training.night_net import INITIALIZERS, LIMITS_MG_DL, Member, NightNet
from glycostream_models.training.recipe import NightRecipe

Floats = NDArray[np.float32]

SEARCH_SPACE: Final[dict[str, tuple[Any, ...]]] = {
    "units": (32, 64, 128),
    "l2": (1e-5, 1e-3, 0.1),
    "dropout": (0.4, 0.6, 0.8),
    "learning_rate": (0.001, 0.01, 0.1),
    "initializer": tuple(INITIALIZERS),
    "epochs": (20, 50, 100),
    "batch_size": (16, 32, 64),
}

_BLANKED: Final = (
    (PUMP_FEATURES, 0.3),
    (columns_of("meals"), 0.05),
    (columns_of("insulin"), 0.05),
    (columns_of("history"), 0.08),
)
_CHUNK_ROWS: Final = 256


class Windows(NamedTuple):
    """Inputs that can be scored, with the lowest reading of the 12 hours that followed."""

    rows: Floats
    lowest_mg_dl: Floats
    weight: Floats

    @property
    def positive(self) -> NDArray[np.bool_]:
        """Which had a low."""
        return self.lowest_mg_dl < LOW_MG_DL


class Scored(NamedTuple):
    """Nights, and the logit for each from the member that never saw its person."""

    positive: NDArray[np.bool_]
    logit: NDArray[np.float64]

    def calibration(self) -> tuple[float, float]:
        """Fit Platt's slope and intercept, drawn towards no change where nights are few."""

        def cost(line: NDArray[np.float64]) -> float:
            pull = 5 * ((line[0] - 1) ** 2 + line[1] ** 2)
            return len(self.logit) * self.log_loss(*line) + pull

        slope, intercept = minimize(cost, [1.0, 0.0], bounds=[(0.1, 3), (None, None)]).x
        return float(slope), float(intercept)

    def probability(self, slope: float, intercept: float) -> NDArray[np.float64]:
        """Give the calibrated probabilities."""
        return expit(slope * self.logit + intercept)

    def log_loss(self, slope: float, intercept: float) -> float:
        """Give the mean log loss after calibration."""
        logit = slope * self.logit + intercept
        return float(np.logaddexp(0, np.where(self.positive, -logit, logit)).mean())


def counted_nights(tracks: Sequence[Track]) -> Windows:
    """Give the nights from 20:00 that have both a score and a label."""
    return _join([_labelled(track, track.nights, 3) for track in tracks])


def _all_windows(tracks: Sequence[Track]) -> Windows:
    """Add the windows from other hours: the same question, asked eight times as often."""
    parts = [counted_nights(tracks)]
    for track in tracks:
        parts += [_labelled(track, track.windows, 1), _labelled(track, track.stalled_nights, 1)]
    return _join(parts)


def _labelled(track: Track, nights: Sequence[NightInputs] | None, weight: float) -> Windows:
    nights = [night for night in nights or () if night.scorable]
    lowest = track.night_lowest(nights)
    counted = ~np.isnan(lowest)
    rows = np.array([night.row for night in nights], np.float32).reshape(-1, WIDTH)
    return Windows(rows[counted], lowest[counted], np.full(counted.sum(), weight, np.float32))


def _join(parts: Sequence[Windows]) -> Windows:
    return Windows(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def typical_row(nights: Windows) -> Floats:
    """Give each input's median over the nights that have it: what attribution compares with."""
    rows = nights.rows.copy()
    for branch, feed in (("rag", "meals"), ("rai", "insulin"), ("glut4", "insulin")):
        rows[np.isnan(rows[:, columns_of(feed).start]), BRANCHES[branch]] = np.nan
    return np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(np.nan).astype(np.float32)


def search_recipes(first: NightRecipe, trials: int, seed: int) -> Iterator[NightRecipe]:
    """Give `first`, then random draws from the thesis's space."""
    yield first
    random = np.random.default_rng(seed)
    for _ in range(trials):
        drawn = {name: space[random.integers(len(space))] for name, space in SEARCH_SPACE.items()}
        yield replace(first, **drawn)


def fit_night(
    network: NightNet, tracks: Sequence[Track], recipe: NightRecipe, run: Run, title: str
) -> Scored:
    """Train the network in place, and give the held-out logit of every counted night."""
    if not run.fine_tuning:
        rows = _all_windows(tracks).rows
        network.fit_scaling(rows[:: max(len(rows) // 10_000, 1)])
    positive, logits = [], []
    folds = split_by_person(tracks, len(network.members), run.recipe.seed)
    for number, (member, (train, test)) in enumerate(zip(network.each(), folds, strict=True), 1):
        windows = _all_windows(train)
        run.fit(
            f"{title} {number} of {len(folds)}",
            member,
            partial(_batch_loss, network, member, windows, np.cumsum(windows.weight), recipe),
            run.steps(recipe.epochs * len(counted_nights(train).rows), recipe.batch_size),
            recipe.learning_rate,
        )
        held_out = counted_nights(test)
        positive.append(held_out.positive)
        logits.append(_logits(network, member, held_out.rows))
    return Scored(np.concatenate(positive), np.concatenate(logits))


def _outputs(network: NightNet, member: Member, rows: Tensor, dropout: float) -> Tensor:
    series = network.series(rows)
    with half_precision():
        contexts, _ = member.encode(*series)
    factors = functional.dropout(torch.ones(len(rows), network.dropout_width), dropout)
    return member.head(contexts, network.flat(rows[:, SERIES_WIDTH:]), factors)


def _batch_loss(
    network: NightNet,
    member: Member,
    windows: Windows,
    summed_weight: Floats,
    recipe: NightRecipe,
    random: np.random.Generator,
) -> Tensor:
    chosen = np.searchsorted(summed_weight, random.random(recipe.batch_size) * summed_weight[-1])
    rows = windows.rows[chosen]
    for columns, share in _BLANKED:
        rows[random.random(len(rows)) < share, columns] = np.nan
    outputs = _outputs(network, member, torch.from_numpy(rows), recipe.dropout)

    lowest = torch.from_numpy(windows.lowest_mg_dl[chosen]).unsqueeze(1)
    losses = functional.binary_cross_entropy_with_logits(
        outputs[:, :-1], (lowest < torch.tensor(LIMITS_MG_DL)).float(), reduction="none"
    )
    minimum_loss = functional.huber_loss(outputs[:, -1:], (lowest.clamp(39, 200) / 85).log() / 0.3)
    penalty = sum(weight.square().sum() for weight in member.parameters() if weight.ndim > 1)
    return losses[:, 0].mean() + losses[:, 1:].mean() + minimum_loss + recipe.l2 * penalty


@torch.no_grad()
def _logits(network: NightNet, member: Member, rows: Floats) -> NDArray[np.float64]:
    logits = np.empty(len(rows))
    for start in range(0, len(rows), _CHUNK_ROWS):
        chunk = slice(start, start + _CHUNK_ROWS)
        logits[chunk] = _outputs(network, member, torch.from_numpy(rows[chunk]), 0)[:, 0].numpy()
    return logits
