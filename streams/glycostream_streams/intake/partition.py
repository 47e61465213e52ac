"""Buffers one input partition's records, and tracks up to what time they are complete."""

from bisect import bisect_right
from collections import deque
from operator import attrgetter
from typing import Any, Final

import msgspec
from aiokafka import TopicPartition

from glycostream_streams.intake.batches import FetchedRecord
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.fast_decoder import plain_entry
from glycostream_streams.timeline import Entry

# All partitions share these, so that a backlog's memory does not grow with their number.
_ALL_FETCH_BYTES: Final = 6 * 1024 * 1024
_MOST_FETCH_BYTES: Final = 128 * 1024
_LEAST_FETCH_BYTES: Final = 16 * 1024  # The Java producer's batch.
_RECORD_BYTES: Final = 128  # What a record counts for, beside its value.
_UNAVAILABLE_AFTER_S: Final = 3.0

ORDER: Final = attrgetter("order")


class InputRecord(msgspec.Struct, gc=False):
    """A Kafka record, with its arrival time and its sort key for merging the partitions."""

    order: int
    received_ms: int | None  # None: whatever the simulated time is when its turn comes.
    origin: int
    content: FetchedRecord | Entry  # A plainly written event is decoded as soon as it is buffered.
    partition: TopicPartition
    sent_ms: int = 0  # On the simulated clock: the real time at which it was fed.
    problem: str | None = None  # Why it is rejected unread.
    label: str | None = None  # Where it came from, if not from this offset.
    is_tick: bool = False


def fetch_bytes(partitions: int) -> int:
    """Give the most to fetch from one of so many input partitions at a time."""
    return max(min(_ALL_FETCH_BYTES // partitions, _MOST_FETCH_BYTES), _LEAST_FETCH_BYTES)


class InputPartition:
    """The records read from one partition and not yet routed.

    A record's `order` is its append time on the real clock, and the feed's sequence number on the
    simulated one.
    """

    def __init__(
        self, partition: TopicPartition, offset: int, metadata: CommitMetadata, among: int = 1
    ) -> None:
        self.partition = partition
        self.metadata = metadata
        self.origin = metadata.origin(*partition)
        self.next_offset = offset
        self.last_order = 0  # Of the last record read. None that follows has a lower one.
        self.read_until_ms = 0  # All that was appended before this time has been read.
        self.is_behind = True  # The broker is known to hold more, or has not been heard yet.
        self.is_unavailable = False  # The others should go on without it.
        self.buffer: list[InputRecord] = []
        self._silent_s = 0.0  # How long other partitions have answered while this one has not.
        self._room_bytes = 4 * fetch_bytes(among)
        self._fetches: deque[tuple[int, int]] = deque()  # The last order and the size of each.

    @property
    def has_room(self) -> bool:
        """Whether to read more."""
        return self._room_bytes > 0

    @property
    def routed_offset(self) -> int:
        """The first offset that has not been routed."""
        return self.buffer[0].content.offset if self.buffer else self.next_offset

    def go_to(self, offset: int, now_ms: int) -> None:
        """Read on from another offset.

        Going back takes a new origin, or workers would skip the records as repeats.
        """
        if offset < self.next_offset:
            self.metadata.generation = now_ms
            self.origin = self.metadata.origin(*self.partition)
        self.next_offset, self.is_behind = offset, True

    def add(self, arrivals: list[InputRecord], next_offset: int) -> None:
        """Buffer records, given in order. Transaction markers and deleted ones take offsets too."""
        self.next_offset = next_offset
        if arrivals:
            self.buffer += arrivals
            size = _decode_plain(arrivals) + _RECORD_BYTES * len(arrivals)
            self._room_bytes -= size
            self._fetches.append((arrivals[-1].order, size))

    def take(self, order: int) -> list[InputRecord]:
        """Remove the records up to this order."""
        count = bisect_right(self.buffer, order, key=ORDER)
        taken = self.buffer[:count]
        del self.buffer[:count]
        while self._fetches and self._fetches[0][0] <= order:
            self._room_bytes += self._fetches.popleft()[1]
        return taken

    def note_end(self, end_offset: int) -> None:
        """Note where the broker says that the partition's committed records end."""
        self.is_behind = self.next_offset < end_offset
        self._silent_s, self.is_unavailable = 0, False

    def note_answer(self, asked_ms: int) -> None:
        """Note that the end offset still stood when the broker was asked at this time."""
        if not self.is_behind:
            self.read_until_ms = asked_ms
        self._silent_s, self.is_unavailable = 0, False

    def note_silence(self, seconds: float) -> None:
        """Count time without an answer, unless it is we who are not asking."""
        if not self.buffer:
            self._silent_s += seconds
            self.is_unavailable = self._silent_s > _UNAVAILABLE_AFTER_S


def _decode_plain(arrivals: list[InputRecord]) -> int:
    """Put entries in place of plainly written events, and give the size of all the values.

    The records are still in the processor's cache now, and would not be after the merge. An event
    that is not ahead of this arrival is not ahead of the router's, which can only be later.
    """
    size = 0
    for arrival in arrivals:
        record: Any = arrival.content
        if payload := record.value:
            size += len(payload)
            if arrival.received_ms is not None and arrival.problem is None:
                entry = plain_entry(payload, arrival.received_ms, arrival.origin, record.offset)
                if entry is not None:
                    arrival.content = entry
    return size
