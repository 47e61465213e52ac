"""The forecaster's examples: a row at each reading, and what followed it."""

from collections.abc import Iterator, Sequence
from typing import Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from glycostream_models.forecast.design import LOW_WITHIN_MIN
from glycostream_models.forecast.features import (
    COLUMNS,
    HORIZONS_MIN,
    PUMP_COLUMNS,
    SERVED_COLUMNS,
    SLOW_SENSOR,
    columns_of,
)
from glycostream_models.training import labels
from glycostream_models.training.corpus import Track

Floats = NDArray[np.float32]

# How often a training row is shown as a ward might send it.
_PUMP_STALLED: Final = 0.15
_DOSE_COLUMNS: Final = slice(PUMP_COLUMNS.start, SERVED_COLUMNS.stop)
_WITHHELD: Final = (
    (_DOSE_COLUMNS, 0.2),
    (columns_of("usual"), 0.05),
    (slice(columns_of("carbs").start, COLUMNS.index("lately.bolus_35")), 0.05),
    (columns_of("history", "alike"), 0.1),
)
_GATHERED_ROWS: Final = 32_768


class Batch(NamedTuple):
    """Rows and their targets, NaN where there is none."""

    rows: Tensor
    future_mg_dl: Tensor  # At each horizon.
    low_soon: Tensor
    low_ahead: Tensor
    lowest_mg_dl: Tensor  # Within each of LOW_WITHIN_MIN.


def future_readings(track: Track) -> Floats:
    """Give the reading at each horizon after each row; NaN where there is none."""
    moments = track.reading_at[:, None] + 60 * np.array(HORIZONS_MIN)
    return labels.glucose_at(track.reading_at, track.mg_dl, moments)


class Samples:
    """The targets of some tracks' rows, which are not copied: they can fill most of the memory."""

    def __init__(self, tracks: Sequence[Track]) -> None:
        self._tracks = tracks
        self._starts = np.cumsum([0, *(len(track.rows) for track in tracks)])
        self.mg_dl = np.concatenate([track.mg_dl for track in tracks])
        self.slow_sensor = np.concatenate([track.rows[:, SLOW_SENSOR] > 0 for track in tracks])
        self._targets = [np.concatenate(each) for each in zip(*map(_targets, tracks), strict=True)]

    def of(self, tracks: Sequence[Track]) -> NDArray[np.intp]:
        """Locate these tracks' rows that have a target."""
        wanted = set(map(id, tracks))
        theirs = np.repeat([id(track) in wanted for track in self._tracks], np.diff(self._starts))
        return np.flatnonzero(theirs & ~np.isnan(self._targets[0]).all(axis=1))

    def rows(self, chosen: NDArray[np.intp], stalled: NDArray[np.bool_] | None = None) -> Floats:
        """Gather rows, some as they would be with a pump feed that keeps stopping."""
        rows = np.empty((len(chosen), SERVED_COLUMNS.stop), np.float32)
        order = np.argsort(chosen)
        by_track = np.split(order, np.searchsorted(chosen[order], self._starts[1:-1]))
        for track, start, places in zip(self._tracks, self._starts, by_track, strict=False):
            rows[places] = track.rows[chosen[places] - start, SERVED_COLUMNS]
            if stalled is not None and track.stalled_columns is not None:
                places = places[stalled[places]]
                columns = track.stalled_columns[:, : _DOSE_COLUMNS.stop - _DOSE_COLUMNS.start]
                rows[places, _DOSE_COLUMNS] = columns[chosen[places] - start]
        return rows

    def batches(
        self, pool: NDArray[np.intp], size: int, random: np.random.Generator
    ) -> Iterator[Batch]:
        """Go through the pool again and again in random order, withholding some inputs."""
        waiting, gathered = pool[:0], _GATHERED_ROWS // size * size
        while True:
            while len(waiting) < gathered:
                waiting = np.r_[waiting, random.permutation(pool)]
            chosen, waiting = waiting[:gathered], waiting[gathered:]
            rows = self.rows(chosen, random.random(gathered) < _PUMP_STALLED)
            for columns, share in _WITHHELD:
                rows[random.random(gathered) < share, columns] = np.nan
            parts = (rows, *(target[chosen] for target in self._targets))
            yield from map(Batch, *(torch.from_numpy(part).split(size) for part in parts))


def _targets(track: Track) -> tuple[Floats, Floats, Floats, Floats]:
    at, mg_dl = track.reading_at, track.mg_dl
    lowest = [
        labels.lowest_within(at, mg_dl, at, 60 * minutes + labels.LEEWAY_S)
        for minutes in LOW_WITHIN_MIN
    ]
    soon, ahead = labels.low_soon(at, mg_dl), labels.low_ahead(at, mg_dl)
    return future_readings(track), soon, ahead, np.column_stack(lowest)
