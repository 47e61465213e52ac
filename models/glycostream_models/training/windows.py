"""The night model's examples: each 20:00, and the same question asked at other hours."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import HISTORY_DAYS
from glycostream_models.night.columns import BRANCHES, WIDTH, column_of, columns_of
from glycostream_models.night.features import NightInputs
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import LOW_MG_DL

Floats = NDArray[np.float32]

_HOUR_SIN, _HOUR_COS = (column_of(f"setting.hour_{w}") for w in ("sin", "cos"))
_EVENING_ANGLE: Final = 2 * np.pi * 20 / 24
_NEAR_EVENING: Final = np.cos(2 * np.pi * 4 / 24)


class Windows(NamedTuple):
    """Inputs that can be scored, with the lowest reading of the 12 hours that followed."""

    rows: Floats
    lowest_mg_dl: Floats
    weight: Floats

    @property
    def positive(self) -> NDArray[np.bool_]:
        """Which had a low."""
        return self.lowest_mg_dl < LOW_MG_DL

    @property
    def share_of_history(self) -> NDArray[np.floating]:
        """The share of the 14 nights before each that are known."""
        return np.square(self.rows[:, column_of("setting.nights")]) / HISTORY_DAYS

    def near_evening(self) -> "Windows":
        """Keep those that start within four hours of 20:00."""
        nearness = self.rows[:, _HOUR_SIN] * np.sin(_EVENING_ANGLE)
        nearness += self.rows[:, _HOUR_COS] * np.cos(_EVENING_ANGLE)
        return Windows(*(field[nearness > _NEAR_EVENING] for field in self))

    def draw(self, count: int, random: np.random.Generator) -> NDArray[np.intp]:
        """Choose windows by weight."""
        summed = np.cumsum(self.weight, dtype=np.float64)
        return np.searchsorted(summed, random.random(count) * summed[-1])


def counted_nights(tracks: Sequence[Track]) -> Windows:
    """Give the nights from 20:00 that have both a score and a label."""
    return _join([_labelled(track, track.nights, 1) for track in tracks])


def all_windows(tracks: Sequence[Track]) -> Windows:
    """Add, at less weight, the windows from other hours and the nights of a stalling pump."""
    parts = [counted_nights(tracks)]
    for track in tracks:
        parts += [
            _labelled(track, track.windows, 0.5),
            _labelled(track, track.stalled_nights, 0.25),
        ]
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
