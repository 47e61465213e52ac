"""Fits the forecaster's members, each on its share of the people."""

from collections.abc import Sequence
from functools import partial
from typing import Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from glycostream_models.forecast.features import (
    HIGHEST_MG_DL,
    HORIZONS_MIN,
    LOWEST_MG_DL,
    PUMP_COLUMNS,
    columns_of,
)
from glycostream_models.training import labels
from glycostream_models.training.corpus import Track, split_by_person
from glycostream_models.training.fitting import Run, half_precision
from glycostream_models.training.forecast_net import (
    CHANGE_MG_DL,
    LOW_WITHIN_MIN,
    ForecastNet,
    publish,
    unpack,
)

Floats = NDArray[np.float32]

# How often a training row is shown as a ward might send it.
_PUMP_STALLED: Final = 0.15
_BLANKED: Final = (
    (PUMP_COLUMNS, 0.25),
    (columns_of("rag", "meals"), 0.05),
    (columns_of("rai", "insulin"), 0.05),
    (columns_of("history", "alike"), 0.1),
)
_SCALING_ROWS: Final = 100_000
_CHUNK_ROWS: Final = 4096
TUNE = dict(low=3.0, ranges=0.5, noise=0.0)


class HeldOut(NamedTuple):
    """A track's predictions by the member that never saw its person."""

    track: Track
    points: Floats
    chance: Floats


def future_readings(track: Track) -> Floats:
    """Give the reading at each horizon after each row; NaN where there is none."""
    moments = track.reading_at[:, None] + 60 * np.array(HORIZONS_MIN)
    return labels.glucose_at(track.reading_at, track.mg_dl, moments)


class Samples:
    """Every row of some tracks, with its targets."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self.rows = np.concatenate([track.rows for track in tracks])
        self._stalled = np.concatenate(
            [track.with_stalled_pump().rows[:, PUMP_COLUMNS].copy() for track in tracks]
        )
        self._future = np.concatenate([future_readings(track) for track in tracks])
        self._low_soon = np.concatenate([_low_soon(track) for track in tracks])
        self._usable = ~np.isnan(self._future).all(axis=1)
        self._track_of = np.repeat([id(track) for track in tracks], [len(t.rows) for t in tracks])

    def pool(self, tracks: Sequence[Track]) -> NDArray[np.intp]:
        """Locate the rows of these tracks that have a target."""
        return np.flatnonzero(self._usable & np.isin(self._track_of, [id(t) for t in tracks]))

    def draw(self, chosen: NDArray[np.intp], random: np.random.Generator) -> list[Tensor]:
        """Give rows with some inputs withheld, the readings to come, and whether a low came."""
        rows = self.rows[chosen]
        stalled = random.random(len(rows)) < _PUMP_STALLED
        rows[stalled, PUMP_COLUMNS] = self._stalled[chosen[stalled]]
        for columns, share in _BLANKED:
            rows[random.random(len(rows)) < share, columns] = np.nan
        batch = (rows, self._future[chosen], self._low_soon[chosen])
        return [torch.from_numpy(part) for part in batch]


def _low_soon(track: Track) -> Floats:
    lowest = np.column_stack(
        [
            labels.lowest_within(track.reading_at, track.mg_dl, track.reading_at, 60 * minutes + 90)
            for minutes in LOW_WITHIN_MIN
        ]
    )
    result = np.where(np.isnan(lowest), lowest, lowest < labels.LOW_MG_DL)
    onsets = np.r_[labels.low_onsets(track.reading_at, track.mg_dl), 2**40]
    until = onsets[np.searchsorted(onsets, track.reading_at, side="right")] - track.reading_at
    for k in (4, 5, 6):
        result[:, k] = np.where(track.mg_dl < 70, np.nan, until <= 60 * LOW_WITHIN_MIN[k] + 90)
    return result


def fit_forecaster(network: ForecastNet, tracks: Sequence[Track], run: Run) -> list[HeldOut]:
    """Train the network in place, and give each track's held-out predictions."""
    recipe = run.recipe.forecast
    samples = Samples(tracks)
    if not run.fine_tuning:
        network.standardise.fit(samples.rows[:: max(len(samples.rows) // _SCALING_ROWS, 1)])
    held_out = []
    folds = split_by_person(tracks, len(network.members), run.recipe.seed)
    for number, (member, (train, test)) in enumerate(zip(network.members, folds, strict=True), 1):
        pool = samples.pool(train)
        run.fit(
            f"Forecaster {number} of {len(folds)}",
            member,
            partial(_batch_loss, network, member, samples, pool, recipe.batch_size),
            run.steps(recipe.epochs * len(pool), recipe.batch_size),
            recipe.learning_rate,
            recipe.weight_decay,
        )
        held_out += [_predict(network, member, track) for track in test]
    return held_out


def _batch_loss(
    network: ForecastNet,
    member: nn.Module,
    samples: Samples,
    pool: NDArray[np.intp],
    batch_size: int,
    random: np.random.Generator,
) -> Tensor:
    rows, future, low_soon = samples.draw(random.choice(pool, batch_size), random)
    inputs = network.prepare(rows)
    with half_precision():
        outputs = member(*inputs)
    change, p10, p90, ranges, soon = unpack(outputs)

    known = ~future.isnan()
    future = future.nan_to_num().clamp(LOWEST_MG_DL, HIGHEST_MG_DL)
    actual = (future - rows[:, :1]) / CHANGE_MG_DL
    actual_range = (future >= labels.LOW_MG_DL).long() + (future > labels.HIGH_MG_DL).long()
    point_loss = (
        (change - actual).square()
        + _pinball(actual - p10, 0.1)
        + _pinball(actual - p90, 0.9)
        + TUNE["ranges"] * functional.cross_entropy(ranges, actual_range, reduction="none")
    )
    low_loss = functional.binary_cross_entropy_with_logits(
        soon, low_soon.nan_to_num(), weight=(~low_soon.isnan()).float()
    )
    return (point_loss * known).mean() + TUNE["low"] * low_loss


def _pinball(error: Tensor, quantile: float) -> Tensor:
    return torch.maximum(quantile * error, (quantile - 1) * error)


@torch.no_grad()
def _predict(network: ForecastNet, member: nn.Module, track: Track) -> HeldOut:
    rows = torch.from_numpy(track.rows)
    outputs = torch.cat([member(*network.prepare(chunk)) for chunk in rows.split(_CHUNK_ROWS)])
    points, chance = publish(outputs, rows[:, :1])
    return HeldOut(track, points.numpy(), chance.numpy())
