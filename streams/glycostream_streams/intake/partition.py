"""Buffers one input partition's records, and tracks up to what time they are complete."""

from collections import deque
from typing import Final

import msgspec
from aiokafka import ConsumerRecord, TopicPartition

from glycostream_streams.intake.commit_metadata import CommitMetadata

_BUFFER_RECORDS: Final = 2000
_BUFFER_BYTES: Final = 2 * 1024 * 1024
_UNAVAILABLE_AFTER_S: Final = 3.0


class InputRecord(msgspec.Struct, gc=False):
    """A Kafka record, with its arrival time and its sort key for merging the partitions."""

    order: int
    received_ms: int | None  # None: whatever the simulated time is when its turn comes.
    origin: int
    record: ConsumerRecord
    problem: str | None = None  # Why it is rejected unread.
    label: str | None = None  # Where it came from, if not from this offset.
    is_tick: bool = False


class InputPartition:
    """The records read from one partition and not yet routed.

    A record's `order` is its append time on the real clock, and the feed's sequence number on the
    simulated one.
    """

    def __init__(self, partition: TopicPartition, offset: int, metadata: CommitMetadata) -> None:
        self.partition = partition
        self.metadata = metadata
        self.origin = metadata.origin(*partition)
        self.next_offset = offset
        self.last_order = 0  # Of the last record read. None that follows has a lower one.
        self.read_until_ms = 0  # All that was appended before this time has been read.
        self.is_behind = True  # The broker is known to hold more, or has not been heard yet.
        self.silent_s = 0.0  # How long other partitions have answered while this one has not.
        self._answered_ms: int | None = None
        self._buffer: deque[InputRecord] = deque()
        self._buffer_bytes = 0

    @property
    def has_room(self) -> bool:
        """Whether to read more."""
        return len(self._buffer) < _BUFFER_RECORDS and self._buffer_bytes < _BUFFER_BYTES

    @property
    def is_unavailable(self) -> bool:
        """Whether the others should go on without it."""
        return self.silent_s > _UNAVAILABLE_AFTER_S

    @property
    def routed_offset(self) -> int:
        """The first offset that has not been routed."""
        return self._buffer[0].record.offset if self._buffer else self.next_offset

    def start_again(self, now_ms: int) -> None:
        """Take a new origin after the offsets went back, or workers would skip them as repeats."""
        self.metadata.generation = now_ms
        self.origin = self.metadata.origin(*self.partition)

    def add(self, arrivals: list[InputRecord]) -> None:
        """Buffer records, given in order."""
        self._buffer += arrivals
        self._buffer_bytes += _size(arrivals)
        self.last_order = arrivals[-1].order
        self.next_offset = arrivals[-1].record.offset + 1
        self.silent_s = 0

    def take(self, order: int) -> list[InputRecord]:
        """Remove the records up to this order."""
        taken = []
        while self._buffer and self._buffer[0].order <= order:
            taken.append(self._buffer.popleft())
        if taken:
            self._buffer_bytes -= _size(taken)
        return taken

    def is_news(self, answered_ms: int | None) -> bool:
        """Whether the broker's last answer, at this time, has not been noted yet."""
        return answered_ms is not None and answered_ms != self._answered_ms

    def note_answer(self, answered_ms: int, is_behind: bool) -> None:
        """Note whether we have read up to the end offset that the broker last gave."""
        # An answer may have lain unread while the process was held up, so its own time proves
        # nothing. But it was asked for after the answer before it.
        if not is_behind and self._answered_ms is not None and self.is_news(answered_ms):
            self.read_until_ms = self._answered_ms
        self._answered_ms, self.is_behind, self.silent_s = answered_ms, is_behind, 0

    def note_silence(self, seconds: float) -> None:
        """Count time without an answer, unless it is we who are not asking."""
        if not self._buffer:
            self.silent_s += seconds


def _size(arrivals: list[InputRecord]) -> int:
    return sum([each.record.serialized_value_size + 1 for each in arrivals])
