"""Finds the rows of a recording that have a wrong year. One would stretch it over decades."""

from bisect import bisect_left
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from typing import Final

from glycostream.formats.files.entries import ParsedEvent

_APART: Final = timedelta(days=180)
_NEVER_A_PAUSE: Final = timedelta(days=5 * 365)
_SAME_DAYS: Final = timedelta(days=2)
_MOST_STRAY_ROWS: Final = 3


def stray_entries(entries: list[ParsedEvent]) -> Iterator[tuple[ParsedEvent, str | None]]:
    """Give the events of the few rows that lie half a year from the others.

    Each comes with the problem, or with None if the row may well be right: people do pause.
    """
    timed = [entry for entry in entries if entry.fields["type"] != "admission"]
    days = sorted({entry.at.toordinal() for entry in timed})
    # Offsets put a local date less than a day from UTC's, so most files need no closer look.
    if all(later - day < _APART.days - 3 for day, later in pairwise(days)):
        return
    runs = _runs(sorted(timed, key=_seconds))
    if len(runs) < 2:
        return
    sizes = [len({(id(entry.origin), entry.line) for entry in run}) for run in runs]
    is_stray = [size <= _MOST_STRAY_ROWS and size < max(sizes) for size in sizes]
    sound = [e for run, stray in zip(runs, is_stray, strict=True) if not stray for e in run]
    by_row = {(id(entry.origin), entry.line): entry for entry in sound}
    for run in (run for run, stray in zip(runs, is_stray, strict=True) if stray):
        for entry in run:
            lines = range(entry.line - _MOST_STRAY_ROWS, entry.line + _MOST_STRAY_ROWS + 1)
            beside = filter(None, (by_row.get((id(entry.origin), line)) for line in lines))
            place = bisect_left(sound, _seconds(entry), key=_seconds)
            gap = min(abs(entry.at - near.at) for near in sound[max(place - 1, 0) : place + 1])
            is_wrong = gap > _NEVER_A_PAUSE or any(_fits(entry.at, near.at) for near in beside)
            problem = f"the year {entry.at.year} looks wrong: the row is far from all the others"
            yield entry, problem if is_wrong else None


def _seconds(entry: ParsedEvent) -> float:
    return entry.at.timestamp()


def _runs(entries: list[ParsedEvent]) -> list[list[ParsedEvent]]:
    runs: list[list[ParsedEvent]] = []
    for entry in entries:
        if not runs or entry.at - runs[-1][-1].at > _APART:
            runs.append([])
        runs[-1].append(entry)
    return runs


def _fits(stray: datetime, beside: datetime) -> bool:
    """Whether a row is of the same days as a row beside it in the file, but for the year."""
    year = timedelta(days=365.2425)
    apart = abs(stray - beside) % year
    return min(apart, year - apart) <= _SAME_DAYS
