"""Finds low and high episodes: 15 minutes beyond a limit, ended by 15 minutes back inside it."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream.report import ranges
from glycostream.report.trace import Trace, clock_time

_LASTS_MIN: Final = 15
# A longer silence ends an episode: nothing says what happened in it.
_LONGEST_GAP_MIN: Final = 45


@dataclass(frozen=True)
class GlucoseEpisode:
    """`extreme_mg_dl` is the lowest reading of a low, and the highest of a high."""

    start: datetime
    duration_min: float
    extreme_mg_dl: float


def find_episodes(trace: Trace) -> dict[str, list[GlucoseEpisode]]:
    """List them by kind. A very low episode also lies within a low one, and so for highs."""
    found: dict[str, list[GlucoseEpisode]] = {
        "very_low": [],
        "low": [],
        "high": [],
        "very_high": [],
    }
    for part in trace.stretches(_LONGEST_GAP_MIN):
        for kind, beyond, extreme in (
            ("very_low", part.mg_dl < ranges.VERY_LOW, np.min),
            ("low", part.mg_dl < ranges.LOW, np.min),
            ("high", part.mg_dl > ranges.HIGH, np.max),
            ("very_high", part.mg_dl > ranges.VERY_HIGH, np.max),
        ):
            for span in _spans(part, beyond):
                episode = part.part(span)
                start, minutes = clock_time(episode.clock_s[0]), round(episode.days * 1440)
                found[kind].append(GlucoseEpisode(start, minutes, float(extreme(episode.mg_dl))))
    return found


def _spans(trace: Trace, beyond: NDArray[np.bool_]) -> Iterator[slice]:
    edges = [0, *(np.flatnonzero(np.diff(beyond)) + 1).tolist(), len(beyond)]
    start, stop = None, 0
    for first, after in pairwise(edges):
        # One reading shows no duration, even from a sensor that gives one every 15 minutes.
        lasts = after - first > 1 and trace.minutes[first:after].sum() >= _LASTS_MIN
        if beyond[first]:
            start, stop = first if start is None and lasts else start, after
        elif lasts and start is not None:
            yield slice(start, stop)
            start = None
    if start is not None:
        yield slice(start, stop)
