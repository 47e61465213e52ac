"""The recorder's work between batches: the hospital figures, retention, and packing old rows."""

import time
from collections.abc import Iterator
from typing import Any, Final

import psycopg

from glycostream.figures import store
from glycostream.recorder import earlier_forecasts, erasure, metrics

_ROUND_S: Final = 3600
# A backup locks its tables just after it fixes what it will see, and must get there first.
_BEFORE_FREEING_S: Final = 60
_STEP_S: Final = 0.1


class Upkeep:
    """Works in short steps, since records wait for each, and for at most half of the time."""

    def __init__(self, connection: psycopg.Connection[Any], days: int) -> None:
        self._jobs = (_figures_and_retention(connection, days), _packing(connection))
        self._due_at = 0.0

    @property
    def is_due(self) -> bool:
        """Whether it is time for another `step`."""
        return time.monotonic() >= self._due_at

    def step(self) -> None:
        """Do a little of each job. Raises psycopg.Error."""
        began, has_worked = time.monotonic(), False
        for job in self._jobs:
            until = time.monotonic() + _STEP_S
            while time.monotonic() < until and next(job):
                has_worked = True
        ended = time.monotonic()
        self._due_at = ended + (ended - began if has_worked else 1)


def _figures_and_retention(connection: psycopg.Connection[Any], days: int) -> Iterator[bool]:
    """Count, and then delete, in rounds. Each step yields whether it had work."""
    while True:
        began = time.monotonic()
        for _ in store.recount(connection):
            yield True
        for deleted in erasure.expire(connection, days) if days else ():
            metrics.EXPIRED_ROWS.inc(deleted)
            yield True
        metrics.ROUND_SECONDS.set(time.monotonic() - began)
        yield from _idle_until(began + _ROUND_S)


def _packing(connection: psycopg.Connection[Any]) -> Iterator[bool]:
    while True:
        moved = 0
        for count in earlier_forecasts.pack_all(connection):
            moved += count
            metrics.PACKED_FORECASTS.inc(count)
            yield True
        yield from _idle_until(time.monotonic() + (_BEFORE_FREEING_S if moved else _ROUND_S))


def _idle_until(moment: float) -> Iterator[bool]:
    while time.monotonic() < moment:
        yield False
