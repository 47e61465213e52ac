"""What really happened in each recording, and the groups that figures are given for."""

from collections.abc import Sequence
from functools import cached_property
from typing import Final

import numpy as np

from glycostream_models.evaluation.method import Floats
from glycostream_models.metrics.classification import Flags
from glycostream_models.studies.bondani_nights import NightTable, nights_of
from glycostream_models.studies.series import future
from glycostream_models.training.corpus import Track

EVERYONE: Final = "all"
WITH_PUMP: Final = "with insulin or meals"

_INTERVALS_MIN: Final = np.array([1, 5, 15])


class Truth:
    """One recording's labels, each worked out once."""

    def __init__(self, track: Track) -> None:
        self.track = track

    @cached_property
    def future(self) -> Floats:
        """The real reading [reading, horizon], or NaN."""
        return future(self.track)

    @cached_property
    def night_lowest(self) -> Floats:
        """Each night's lowest reading; NaN if the night is not counted."""
        return self.track.night_lowest()

    @cached_property
    def bondani(self) -> NightTable:
        """The nights by Bondani's definition."""
        return nights_of(self.track)


def groups_of(tracks: Sequence[Track]) -> dict[str, Flags]:
    """Mark the recordings of each group: everyone, then by data set, sampling interval and feed."""
    groups = {EVERYONE: np.ones(len(tracks), bool)}
    for group_of in (lambda track: f"data set {track.dataset}", _sampling, _feed):
        names = np.array([group_of(track) for track in tracks])
        groups |= {name: names == name for name in sorted(set(names.tolist()) - {""}, key=_natural)}
    return groups


def _sampling(track: Track) -> str:
    if track.interpolated or len(track.reading_at) < 2:
        return ""
    spacing_min = max(np.median(np.diff(track.reading_at)), 1) / 60
    return f"every {_INTERVALS_MIN[np.abs(np.log(_INTERVALS_MIN / spacing_min)).argmin()]} min"


def _feed(track: Track) -> str:
    return WITH_PUMP if track.has_pump else "glucose only"


def _natural(name: str) -> tuple[int, str]:
    return len(name) if name.startswith("every") else 0, name
