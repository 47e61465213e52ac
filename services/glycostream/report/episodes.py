"""Finds low and high episodes: 15 minutes beyond a limit, ended by 15 minutes back inside it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Final, NamedTuple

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


class _Found(NamedTuple):
    start_s: float
    end_s: float
    clock_s: float
    extreme_mg_dl: float


# Each kind's readings, and whether its extreme is the lowest or the highest.
_KINDS: Final[dict[str, tuple[Callable[[Trace], NDArray[np.bool_]], Callable[..., float]]]] = {
    "very_low": (lambda trace: trace.under(ranges.VERY_LOW), min),
    "low": (lambda trace: trace.under(ranges.LOW), min),
    "high": (lambda trace: trace.over(ranges.HIGH), max),
    "very_high": (lambda trace: trace.over(ranges.VERY_HIGH), max),
}


def find_episodes(trace: Trace) -> dict[str, list[GlucoseEpisode]]:
    """List them by kind. A very low episode also lies within a low one, and so for highs.

    Sensors that disagree are each searched too, so that neither hides what the other saw.
    """
    parts = [part for each in (trace, *trace.sensors) for part in each.stretches(_LONGEST_GAP_MIN)]
    episodes = {}
    for kind, (is_beyond, extreme) in _KINDS.items():
        spans = [part.part(span) for part in parts for span in _spans(part, is_beyond(part))]
        found = [_Found(s.at_s[0], s.end_s, s.clock_s[0], extreme(s.mg_dl.tolist())) for s in spans]
        episodes[kind] = [
            GlucoseEpisode(clock_time(clock_s), round((end_s - start_s) / 60), mg_dl)
            for start_s, end_s, clock_s, mg_dl in _merged(found, extreme)
        ]
    return episodes


def _merged(found: list[_Found], extreme: Callable[..., float]) -> list[_Found]:
    """Make one episode of those that overlap."""
    merged: list[_Found] = []
    for each in sorted(found):
        if merged and each.start_s < (last := merged[-1]).end_s:
            mg_dl = extreme(last.extreme_mg_dl, each.extreme_mg_dl)
            merged[-1] = last._replace(end_s=max(last.end_s, each.end_s), extreme_mg_dl=mg_dl)
        else:
            merged.append(each)
    return merged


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
