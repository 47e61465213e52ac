"""The corpus: for each recording, the models' inputs as the engine built them, and its readings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Final, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.features import PUMP_COLUMNS
from glycostream_models.night.features import NightInputs
from glycostream_models.training import labels

# `amount` is units, units an hour or grams, by type. NaN stands for a field that was not given.
DOSE: Final = np.dtype([("type", "U11"), ("at", "<i8"), ("amount", "<f4"), ("duration_min", "<f4")])


@dataclass(frozen=True)
class Track:
    """One recording. Times are epoch seconds."""

    dataset: str
    person: str  # What to split on: one person can have several recordings.
    patient_id: str
    zone: ZoneInfo
    age_years: float | None
    interpolated: bool  # Its readings leak the future, so it serves for nights only.
    reading_at: NDArray[np.int64]
    mg_dl: NDArray[np.float32]
    doses: NDArray[np.void]
    rows: NDArray[np.float32]  # The forecaster's inputs at each reading.
    nights: list[NightInputs]  # The night model's inputs at each 20:00,
    windows: list[NightInputs]  # and at other hours, to train on.
    # The pump columns of `rows`, and `nights`, had the pump's feed kept stopping.
    stalled_columns: NDArray[np.float32] | None = None
    stalled_nights: list[NightInputs] | None = None

    @property
    def has_pump(self) -> bool:
        """Whether any insulin or meal was recorded."""
        return len(self.doses) > 0

    def night_lowest(self, nights: Sequence[NightInputs] | None = None) -> NDArray[np.float32]:
        """Give the lowest reading of each night (by default `self.nights`); NaN if uncounted."""
        starts = [night.at for night in (self.nights if nights is None else nights)]
        # Twelve hours on the wall clock: 08:00 is 11 or 13 hours away when the clocks change.
        ends = [
            (datetime.fromtimestamp(start, self.zone) + timedelta(hours=12)).timestamp()
            for start in starts
        ]
        return labels.night_lowest(
            self.reading_at, self.mg_dl, np.array(starts, np.int64), np.array(ends, np.int64)
        )

    def without_pump(self) -> Self:
        """Give the track as it would be with glucose alone."""
        if not self.has_pump:
            return self
        return replace(
            self,
            doses=self.doses[:0],
            rows=self._rows_with(np.nan),
            nights=[night.without_pump() for night in self.nights],
            windows=[window.without_pump() for window in self.windows],
            stalled_columns=None,
            stalled_nights=None,
        )

    def with_stalled_pump(self) -> Self:
        """Give `rows` and `nights` as they would be if the pump's feed stopped every few days."""
        if self.stalled_columns is None or self.stalled_nights is None:
            return self
        return replace(self, rows=self._rows_with(self.stalled_columns), nights=self.stalled_nights)

    def _rows_with(self, pump_columns: NDArray[np.float32] | float) -> NDArray[np.float32]:
        rows = self.rows.copy()
        rows[:, PUMP_COLUMNS] = pump_columns
        return rows


def split_by_person(
    tracks: Sequence[Track], folds: int, seed: int = 0
) -> list[tuple[list[Track], list[Track]]]:
    """Give (train, test) for each fold. Each data set's people are dealt evenly over the folds.

    Raises ValueError if there are fewer people than folds.
    """
    readings: dict[tuple[str, str], int] = {}
    for track in tracks:
        person = (track.dataset, track.person)
        readings[person] = readings.get(person, 0) + len(track.reading_at)
    if not 2 <= folds <= len(readings):
        raise ValueError(f"cannot split {len(readings)} people into {folds} folds")
    # Dealing by length of record, a shuffled round at a time, keeps the folds alike in size.
    people = sorted(readings, key=lambda person: (person[0], -readings[person], person[1]))
    random = np.random.default_rng(seed)
    dealt = np.concatenate([random.permutation(folds) for _ in range(0, len(people), folds)])
    fold_of = dict(zip(people, dealt, strict=False))
    return [
        (
            [track for track in tracks if fold_of[track.dataset, track.person] != fold],
            [track for track in tracks if fold_of[track.dataset, track.person] == fold],
        )
        for fold in range(folds)
    ]
