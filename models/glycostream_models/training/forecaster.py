"""Fits the forecaster."""

from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from glycostream_models.forecast.design import NEAR_LOW_MG_DL, SCALED_COLUMNS
from glycostream_models.forecast.features import HIGHEST_MG_DL, LOWEST_MG_DL, SERVED_COLUMNS
from glycostream_models.training.corpus import Track
from glycostream_models.training.fitting import Cast, LearningSchedule, Run, half_precision
from glycostream_models.training.forecast_net import (
    CHANGE_MG_DL,
    ForecastNet,
    range_logits,
    without_unknown_doses,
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
    warning: Floats


def fit_forecaster(network: ForecastNet, samples: Samples, cast: Cast, run: Run) -> list[HeldOut]:
    """Train the network in place, and predict the tracks that it left out."""
    recipe, pool = run.recipe.forecast, samples.of(cast.train)
    if not run.fine_tuning:
        rows = torch.from_numpy(samples.rows(pool[:: max(len(pool) // _SCALING_ROWS, 1)]))
        network.scaling.fit(without_unknown_doses(rows)[:, SCALED_COLUMNS].numpy())

    def schedule(rows: float, learning_rate: float, *by_muon: Tensor) -> LearningSchedule:
        steps = max(cast.effort * rows / recipe.batch_size, 0 if run.fine_tuning else _LEAST_STEPS)
        return LearningSchedule(steps, learning_rate, recipe.weight_decay, by_muon)

    # A slow sensor gives a third of the readings, and each says more than a fast sensor's does.
    pool = np.sort(np.r_[pool, pool[samples.slow_sensor[pool]]])
    # A rehearsal only has to place thresholds, so the larger network's is cut short again.
    rows_drawn = cast.effort * recipe.epochs * len(pool)
    dense = network.trunk.first.weight, network.trunk.second.weight
    run.fit(
        f"{cast.name}: forecasts",
        network.trunk,
        partial(_trunk_losses, network, samples, pool, recipe),
        schedule(rows_drawn, recipe.learning_rate, *dense),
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
        inputs = network.prepare(batch.rows)
        masks = functional.dropout(torch.ones(_DROPOUT_MASKS, recipe.hidden[0]), recipe.dropout)
        with half_precision():
            learnt = network.trunk(inputs, masks[torch.arange(len(batch.rows)) % _DROPOUT_MASKS])
        change, ranges = learnt.change, range_logits(learnt.low, learnt.high)
        p10, p90 = change - learnt.below, change + learnt.above

        future = batch.future_mg_dl.nan_to_num().clamp(LOWEST_MG_DL, HIGHEST_MG_DL)
        actual = (future - batch.rows[:, :1]) / CHANGE_MG_DL
        actual_range = (future >= LOW_MG_DL).long() + (future > HIGH_MG_DL).long()
        # Weighting by the expected precision, which the target has no part in, leaves the best
        # answer the mean, and stops the wildest moments from drowning the rest.
        precision = (p90 - p10).detach().clamp(min=0.4) ** -1.75
        by_horizon = (
            1.4 * precision / precision.mean(dim=0) * (change - actual).square()
            + _pinball(actual - p10, 0.1)
            + _pinball(actual - p90, 0.9)
            + 0.5 * functional.cross_entropy(ranges.transpose(1, 2), actual_range, reduction="none")
        )
        lows = _low_loss(learnt.lows, batch).mean()
        yield (by_horizon * ~batch.future_mg_dl.isnan()).mean() + 5 * lows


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
    """Give each row's loss. `low_soon`, `low_ahead` and the rest count a third each."""
    lowest = batch.lowest_mg_dl
    under = torch.where(lowest.isnan(), lowest, lowest < LOW_MG_DL)
    targets = torch.cat([batch.low_soon.unsqueeze(1), under, batch.low_ahead.unsqueeze(1)], dim=1)
    losses = functional.binary_cross_entropy_with_logits(
        logits, targets.nan_to_num(), weight=(~targets.isnan()).float(), reduction="none"
    )
    return (losses[:, 0] + losses[:, 1:-1].mean(dim=1) + losses[:, -1]) / 3


def _pinball(error: Tensor, quantile: float) -> Tensor:
    return torch.maximum(quantile * error, (quantile - 1) * error)


@torch.no_grad()
def _predict(network: ForecastNet, track: Track) -> HeldOut:
    outputs = map(network, torch.from_numpy(track.rows[:, SERVED_COLUMNS]).split(_CHUNK_ROWS))
    points, _, warning = (torch.cat(parts).numpy() for parts in zip(*outputs, strict=True))
    return HeldOut(track, points, warning)
