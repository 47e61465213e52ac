"""Views of a recording that use nothing later than the moment asked."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

from glycostream_models.evaluation.method import Floats, NotApplicable, unsaid
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.grid import MAX_JOINED_S
from glycostream_models.training import labels
from glycostream_models.training.corpus import Track

HOUR_S: Final = 3600
DAY_S: Final = 86_400
HORIZONS_S: Final = 60 * np.array(HORIZONS_MIN)

Indices = NDArray[np.int64]
_FEWEST_OF_A_CLASS: Final = 5


def lagged(track: Track, readings: Indices, lags_min: ArrayLike) -> NDArray[np.float32]:
    """Give glucose [reading, lag] so long before each reading; NaN in a gap."""
    at = track.reading_at
    moments = at[readings, None] - 60 * np.asarray(lags_min)
    before = np.searchsorted(at, moments, "right") - 1
    after = np.searchsorted(at, moments, "left")
    joined = (before >= 0) & (at[after] - at[before] <= MAX_JOINED_S)
    return np.where(joined, np.interp(moments, at, track.mg_dl), np.nan).astype(np.float32)


def latest_reading(track: Track, moments: Indices) -> tuple[Indices, NDArray[np.bool_]]:
    """Find the last reading up to each moment, and say whether it is from the last half hour."""
    readings = np.searchsorted(track.reading_at, moments, "right") - 1
    fresh = (readings >= 0) & (moments - track.reading_at[readings] <= HOUR_S // 2)
    return readings.clip(min=0), fresh


def evenings(track: Track) -> Indices:
    """Give the time of each of `track.nights`."""
    return np.array([night.at for night in track.nights], np.int64)


def future(track: Track, readings: Indices | slice = slice(None)) -> NDArray[np.float32]:
    """Give the real reading [reading, horizon] at each horizon, or NaN. These are targets."""
    moments = track.reading_at[readings, None] + HORIZONS_S
    return labels.glucose_at(track.reading_at, track.mg_dl, moments)


def total_within(at: Indices, amounts: ArrayLike, moments: Indices, span_s: int) -> Floats:
    """Add up the amounts in the given time up to and including each moment."""
    running = np.r_[0, np.cumsum(amounts, dtype=np.float64)]
    first, end = (np.searchsorted(at, edge, "right") for edge in (moments - span_s, moments))
    return running[end] - running[first]


def doses_of(track: Track, kind: str) -> tuple[Indices, NDArray[np.float32]]:
    """Give the times and amounts of one type of dose. An unknown amount counts as none."""
    doses = np.sort(track.doses[track.doses["type"] == kind], order="at")
    return doses["at"], np.nan_to_num(doses["amount"])


def thinned(tracks: Sequence[Track], most: float, seed: int) -> list[Indices]:
    """Draw about `most` readings in all, and none from an interpolated recording."""
    counts = [0 if track.interpolated else len(track.reading_at) for track in tracks]
    random = np.random.default_rng(seed)
    return [np.flatnonzero(random.random(count) * sum(counts) < most) for count in counts]


def spread_over(sizes: Sequence[int], chosen: Sequence[Indices], values: Floats) -> list[Floats]:
    """Put values for the chosen cases back in their places, in one array for each recording."""
    arrays = []
    for size, places in zip(sizes, chosen, strict=True):
        arrays.append(unsaid(size, *values.shape[1:]))
        arrays[-1][places], values = values[: len(places)], values[len(places) :]
    return arrays


def has_both_classes(positive: NDArray[np.bool_]) -> bool:
    """Whether there are enough cases of each kind to fit a classifier."""
    return bool(min(positive.sum(), (~positive).sum()) >= _FEWEST_OF_A_CLASS)


def require_both_classes(positive: NDArray[np.bool_], cases: str) -> None:
    """Raise NotApplicable unless a classifier can be fitted."""
    if not has_both_classes(positive):
        raise NotApplicable(
            f"it needs {_FEWEST_OF_A_CLASS} {cases} with a low and as many without, to learn from"
        )
