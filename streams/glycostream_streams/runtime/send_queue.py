"""The messages that wait for one partition, and the numbered batches that carry them."""

import asyncio
import math
import time
from collections.abc import Iterable, Sequence
from typing import Final, NamedTuple

from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder

Headers = Sequence[tuple[str, bytes]]
Message = tuple[bytes | None, bytes | None, Headers]  # Key, value and headers.

# On a record that later ones may already have undone. See docs/operator/failures.md.
DELAYED_HEADER: Final = "delayed"
DELAYED: Final = ((DELAYED_HEADER, b"1"),)

BATCH_BYTES: Final = 512 * 1024  # Half of what a broker takes by default.
_SEQUENCES: Final = 2**31


class ProducerId(NamedTuple):
    """A broker appends each batch of an id once, and only in the order of their numbers."""

    number: int
    epoch: int


NO_PRODUCER_ID: Final = ProducerId(-1, -1)


class SendQueue:
    """One batch is on its way at a time, and a retry sends the very same bytes."""

    def __init__(self, topic: str, place: TopicPartition, delayed_after_s: float) -> None:
        self.topic = topic
        self.place = place
        self.sent: asyncio.Future[None] | None = None  # Done once all that was queued is.
        self.size = 0  # Of the values not yet acknowledged.
        self._delayed_after_s = delayed_after_s
        self._waiting: list[Message] = []
        self._waiting_size = 0
        self._waiting_since = 0.0
        # The messages that are being sent, how many of them the broker has, and their future.
        self._taken: list[Message] = []
        self._done = 0
        self._taken_sent: asyncio.Future[None] | None = None
        self._stale_at = math.inf
        self._batch: bytearray | None = None
        self._batch_count = 0
        self._producer: ProducerId | None = None
        self._sequence = 0

    def add(self, messages: Sequence[Message]) -> asyncio.Future[None]:
        """Queue messages, and give the future that they share with those already waiting."""
        if self.sent is None or self.sent is self._taken_sent:
            self.sent = asyncio.get_running_loop().create_future()
            self._waiting_since = time.monotonic()
        size = size_of(messages)
        self._waiting += messages
        self._waiting_size += size
        self.size += size
        return self.sent

    def refresh(self) -> ProducerId | None:
        """Take what waits, and mark it if it has waited too long. Gives an id that this spoils."""
        if self._taken_sent is None:
            self._taken, self._taken_sent, self._done = self._waiting, self.sent, 0
            self._waiting, self._waiting_size = [], 0
            self._stale_at = self._waiting_since + self._delayed_after_s
        if time.monotonic() <= self._stale_at:
            return None
        self._taken = [(key, value, DELAYED) for key, value, _ in self._taken]
        self._stale_at = math.inf
        return self.abandon_batch()

    def batch(self, producer: ProducerId) -> bytearray:
        """Give the batch to send now. A new one is numbered under this id."""
        if self._batch is None:
            if producer != self._producer or producer == NO_PRODUCER_ID:
                self._producer, self._sequence = producer, 0
            builder = DefaultRecordBatchBuilder(2, 0, 0, *producer, self._sequence, BATCH_BYTES)
            append, now_ms, count = builder.append, time.time_ns() // 1_000_000, 0
            for key, value, headers in self._taken[self._done :]:
                if append(count, now_ms, key, value, [*headers]) is None:
                    break
                count += 1
            self._batch, self._batch_count = builder.build(), count
        return self._batch

    def note_appended(self) -> None:
        """Note that the broker has the batch."""
        self._batch = None
        self._sequence = (self._sequence + self._batch_count) % _SEQUENCES
        self._done += self._batch_count
        if self._done == len(self._taken) and (sent := self._taken_sent):
            self._taken, self._taken_sent, self.size = [], None, self._waiting_size
            if self.sent is sent:
                self.sent = None
            if not sent.done():
                sent.set_result(None)

    def abandon_batch(self) -> ProducerId | None:
        """Have its messages put in a new batch. Gives its id, which must not be used for that.

        The broker may hold the old batch, and would drop another with its number as a repeat.
        """
        batch, self._batch = self._batch, None
        return None if batch is None else self._producer


def size_of(messages: Iterable[Message]) -> int:
    """Add up the lengths of the values."""
    return sum([len(value) for _, value, _ in messages if value])
