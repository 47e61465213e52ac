"""Fits the forecaster."""

from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from glycostream_models.forecast.features import HIGHEST_MG_DL, LOWEST_MG_DL
from glycostream_models.training.corpus import Track
from glycostream_models.training.fitting import Cast, LearningSchedule, Run, half_precision
from glycostream_models.training.forecast_net import (
    CHANGE_MG_DL,
    NEAR_LOW_MG_DL,
    ForecastNet,
    unpack,
)
from glycostream_models.training.labels import HIGH_MG_DL, LOW_MG_DL
from glycostream_models.training.recipe import ForecastRecipe
from glycostream_models.training.samples import Batch, Floats, Samples

_LEAST_STEPS: Final = 200  # From scratch. Fine-tuning that long on little data would overfit.
_SCALING_ROWS: Final = 50_000
_CHUNK_ROWS: Final = 1024
_DROPOUT_MASKS: Final = 32  # For a batch. One for each row would cost as much as the layer does.

# Of the readings from here to NEAR_LOW_MG_DL, which seldom lead to a low, one in so many is drawn.
_THINNED_FROM_MG_DL: Final = 105.0
_THINNING: Final = 4
_NEAR_LOW_EPOCHS: Final = 5
_NEAR_LOW_RATE: Final = 0.01
_FALL_MG_DL: Final = torch.tensor([8.0, 9.0, 12.0, 18.0])


class HeldOut(NamedTuple):
    """A track's predictions by a network that never saw its person."""

    track: Track
    points: Floats
    chance: Floats


def fit_forecaster(network: ForecastNet, samples: Samples, cast: Cast, run: Run) -> list[HeldOut]:
    """Train the network in place, and predict the tracks that it left out."""
    recipe, pool = run.recipe.forecast, samples.of(cast.train)
    if not run.fine_tuning:
        network.scaling.fit(samples.rows(pool[:: max(len(pool) // _SCALING_ROWS, 1)]))

    def schedule(rows: float, learning_rate: float) -> LearningSchedule:
        steps = max(cast.effort * rows / recipe.batch_size, 0 if run.fine_tuning else _LEAST_STEPS)
        return LearningSchedule(steps, learning_rate, recipe.weight_decay)

    # A slow sensor gives a third of the readings, and each says more than a fast sensor's does.
    pool = np.sort(np.r_[pool, pool[samples.slow_sensor[pool]]])
    run.fit(
        f"{cast.name}: forecasts",
        network.trunk,
        partial(_trunk_losses, network, samples, pool, recipe),
        schedule(recipe.epochs * len(pool), recipe.learning_rate),
    )
    mg_dl = samples.mg_dl[pool]
    thinned = pool[(mg_dl >= _THINNED_FROM_MG_DL) & (mg_dl < NEAR_LOW_MG_DL)][::_THINNING]
    if len(near := np.r_[pool[mg_dl < _THINNED_FROM_MG_DL], thinned]):
        run.fit(
            f"{cast.name}: warnings",
            network.near_low,
            partial(_near_low_losses, network, samples, near, recipe),
            schedule(_NEAR_LOW_EPOCHS * len(near), _NEAR_LOW_RATE),
        )
    return [_predict(network, track) for track in cast.test]


def _trunk_losses(
    network: ForecastNet,
    samples: Samples,
    pool: NDArray[np.intp],
    recipe: ForecastRecipe,
    random: np.random.Generator,
) -> Iterator[Tensor]:
    for batch in samples.batches(pool, recipe.batch_size, random):
        flat = network.prepare(batch.rows)
        masks = functional.dropout(torch.ones(_DROPOUT_MASKS, recipe.hidden[0]), recipe.dropout)
        with half_precision():
            outputs = network.trunk(flat, masks[torch.arange(len(flat)) % _DROPOUT_MASKS])
        change, p10, p90, ranges, low = unpack(outputs)

        future = batch.future_mg_dl.nan_to_num().clamp(LOWEST_MG_DL, HIGHEST_MG_DL)
        actual = (future - batch.rows[:, :1]) / CHANGE_MG_DL
        actual_range = (future >= LOW_MG_DL).long() + (future > HIGH_MG_DL).long()
        # Weighting by the expected precision, which the target has no part in, leaves the best
        # answer the mean, and stops the wildest moments from drowning the rest.
        precision = (p90 - p10).detach().clamp(min=0.4) ** -1.5
        by_horizon = (
            1.4 * precision / precision.mean(dim=0) * (change - actual).square()
            + _pinball(actual - p10, 0.1)
            + _pinball(actual - p90, 0.9)
            + 0.5 * functional.cross_entropy(ranges.transpose(1, 2), actual_range, reduction="none")
        )
        yield (by_horizon * ~batch.future_mg_dl.isnan()).mean() + 5 * _low_loss(low, batch).mean()


def _near_low_losses(
    network: ForecastNet,
    samples: Samples,
    pool: NDArray[np.intp],
    recipe: ForecastRecipe,
    random: np.random.Generator,
) -> Iterator[Tensor]:
    for batch in samples.batches(pool, recipe.batch_size, random):
        low, fall = network.near_low(network.prepare(batch.rows))
        actual = (batch.lowest_mg_dl - batch.rows[:, :1]) / _FALL_MG_DL
        fall_loss = functional.huber_loss(fall, actual.nan_to_num(), reduction="none")
        by_row = _low_loss(low, batch) + 0.3 * (fall_loss * ~actual.isnan()).mean(dim=1)
        yield (by_row * torch.where(batch.rows[:, 0] < _THINNED_FROM_MG_DL, 1, _THINNING)).mean()


def _low_loss(logits: Tensor, batch: Batch) -> Tensor:
    """Give each row's loss. The served logit counts as much as all the others."""
    lowest = batch.lowest_mg_dl
    under = torch.where(lowest.isnan(), lowest, lowest < LOW_MG_DL)
    targets = torch.cat([batch.low_soon.unsqueeze(1), under], dim=1)
    losses = functional.binary_cross_entropy_with_logits(
        logits, targets.nan_to_num(), weight=(~targets.isnan()).float(), reduction="none"
    )
    return (losses[:, 0] + losses[:, 1:].mean(dim=1)) / 2


def _pinball(error: Tensor, quantile: float) -> Tensor:
    return torch.maximum(quantile * error, (quantile - 1) * error)


@torch.no_grad()
def _predict(network: ForecastNet, track: Track) -> HeldOut:
    outputs = [network(chunk) for chunk in torch.from_numpy(track.rows).split(_CHUNK_ROWS)]
    points, chance = (torch.cat(parts).numpy() for parts in zip(*outputs, strict=True))
    return HeldOut(track, points, chance)
