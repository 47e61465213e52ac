"""The least data that training accepts. It is a floor, not a promise of a good model."""

from collections.abc import Sequence
from typing import Final

import numpy as np

from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import low_onsets
from glycostream_models.training.recipe import TrainingError
from glycostream_models.training.samples import future_readings
from glycostream_models.training.windows import counted_nights

LEAST_READINGS: Final = 2000
LEAST_LOWS: Final = 10
LEAST_NIGHTS_OF_EACH_KIND: Final = 5

# With fewer, fine-tuning keeps the starting models' thresholds: new ones would be mostly chance.
LOWS_TO_RETUNE: Final = 100
NIGHTS_TO_RETUNE: Final = 500


def _lows(tracks: Sequence[Track]) -> int:
    return sum(len(low_onsets(track.reading_at, track.mg_dl)) for track in tracks)


def has_lows_to_retune(tracks: Sequence[Track]) -> bool:
    """Whether there are enough lows to replace the settings of `predicted_low`."""
    return _lows(tracks) >= LOWS_TO_RETUNE


def check_enough(
    forecast_tracks: Sequence[Track], night_tracks: Sequence[Track], folds: int, fine_tuning: bool
) -> None:
    """Raise TrainingError, naming everything that there is too little of."""
    usable = [(~np.isnan(future_readings(track))).any(axis=1).sum() for track in forecast_tracks]
    forecast_people = {
        (track.dataset, track.person)
        for track, rows in zip(forecast_tracks, usable, strict=True)
        if rows
    }
    counts = [
        ("people with real, not interpolated, readings", len(forecast_people), folds),
        ("such readings", sum(usable), LEAST_READINGS),
        ("lows of 15 minutes", _lows(forecast_tracks), 0 if fine_tuning else LEAST_LOWS),
    ]
    _refuse_if_short([*counts, *_night_counts(night_tracks, folds)])


def check_enough_nights(night_tracks: Sequence[Track], folds: int) -> None:
    """As `check_enough`, for the night model alone."""
    _refuse_if_short(_night_counts(night_tracks, folds))


def _night_counts(tracks: Sequence[Track], folds: int) -> list[tuple[str, int, int]]:
    people = {(track.dataset, track.person) for track in tracks}
    positive = counted_nights(tracks).positive if tracks else np.zeros(0, bool)
    return [
        ("people with a whole night", len(people), folds),
        ("nights with a low", positive.sum(), LEAST_NIGHTS_OF_EACH_KIND),
        ("nights without one", (~positive).sum(), LEAST_NIGHTS_OF_EACH_KIND),
    ]


def _refuse_if_short(counts: Sequence[tuple[str, int, int]]) -> None:
    if short := [f"{what}: {n} of {least} needed" for what, n, least in counts if n < least]:
        raise TrainingError(f"too little data to train on ({'; '.join(short)})")
