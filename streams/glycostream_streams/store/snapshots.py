"""The compacted topic from which, with the timeline, a lost Redis is rebuilt.

Each patient is copied there once a cycle, a few at a time, with the offset that the copy stands
at. A finished cycle is followed by a checkpoint, the position at which it began: everyone known
then has a snapshot from then or later, and everyone else is wholly in the timeline after it.
"""

import math
import random
from typing import Final

import msgspec

from glycostream_streams.engine import Engine
from glycostream_streams.runtime.publisher import Message
from glycostream_streams.store.position import NO_TICK_MS, TimelinePosition, encode

CHECKPOINT_KEY: Final = b"\0checkpoint"  # No patient id has a control character.

_LARGEST_BYTES: Final = 900_000  # A broker takes about a megabyte.


class Snapshot(msgspec.Struct, array_like=True):
    """One patient, after every timeline record before `offset`."""

    timeline_id: str
    offset: int
    fields: dict[str, bytes]


class SnapshotSchedule:
    """Spreads the patients' snapshots over a cycle of the timeline's clock, to avoid bursts."""

    def __init__(self, engine: Engine, cycle_ms: int) -> None:
        self._engine = engine
        self._cycle_ms = cycle_ms
        self._began: TimelinePosition | None = None
        self._start_ms = NO_TICK_MS
        self._left: list[str] = []
        self._size = 0

    def due(
        self, position: TimelinePosition, most: int
    ) -> tuple[list[Message], TimelinePosition | None]:
        """Copy up to so many patients at this position. Gives the checkpoint if a cycle ends."""
        if position.clock_ms == NO_TICK_MS:
            return [], None
        if self._began is None:
            self._begin(position)
        share = min(1, (position.clock_ms - self._start_ms) / self._cycle_ms)
        count = min(most, math.floor(share * self._size) - self._size + len(self._left))
        messages = [self._snapshot(self._left.pop(), position) for _ in range(count)]
        if share < 1 or self._left:
            return messages, None
        checkpoint = self._began
        self._begin(position)
        return messages, checkpoint

    def _begin(self, position: TimelinePosition) -> None:
        # A cycle counts from when the last should have ended, unless a whole one has been missed.
        self._start_ms += self._cycle_ms
        if position.clock_ms - self._start_ms >= self._cycle_ms:
            self._start_ms = position.clock_ms
        self._began, self._left = position, self._engine.patient_ids()
        self._size = len(self._left)
        random.shuffle(self._left)  # So that frequent restarts leave nobody out for good.

    def _snapshot(self, patient_id: str, position: TimelinePosition) -> Message:
        try:
            fields = self._engine.snapshot(patient_id)
        except KeyError:
            return tombstone(patient_id)
        while len(data := encode(Snapshot(position.timeline_id, position.offset, fields))) > (
            _LARGEST_BYTES
        ):
            # Only a flood of events makes a field this large; the admission and alerts are small.
            del fields[max(fields, key=lambda name: len(fields[name]))]
        return patient_id.encode(), data, ()


def tombstone(patient_id: str) -> Message:
    """Give the record that deletes an expired patient's snapshots."""
    return patient_id.encode(), None, ()
