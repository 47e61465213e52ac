"""Queues one partition's records between the Faust agent and the engine, and keeps their acks."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final

from glycostream_streams.worker.cursor import RawRecord

_RECORDS: Final = 200
# Faust keeps each record until it is acked, and Redis may be away for hours.
_UNACKED: Final = 2000


class Inbox:
    """A bounded queue. Whatever it drops, the partition reads again by itself."""

    def __init__(self) -> None:
        self.records: deque[RawRecord] = deque()
        self.deliveries = 0
        self._overflows = True
        self._end = 0
        self._unacked: deque[tuple[int, Callable[[], object]]] = deque()
        self._arrived = asyncio.Event()
        self._drained = asyncio.Event()

    def set_overflows(self, overflows: bool) -> None:
        """When full, drop old records rather than hold up the agent, which all partitions share."""
        self._overflows = overflows
        self._drained.set()

    async def put(self, record: RawRecord, ack: Callable[[], object]) -> None:
        """Add a record, waiting for room."""
        while len(self.records) >= _RECORDS:
            if self._overflows:
                self.records.popleft()
            else:
                self._drained.clear()
                await self._drained.wait()
        self.records.append(record)
        self.deliveries += 1
        self._unacked.append((record.offset, ack))
        if len(self._unacked) > _UNACKED:
            self._unacked.popleft()[1]()
        self._arrived.set()

    def expect(self, end: int) -> None:
        """Note that Kafka has records up to `end`, whether or not the agent brings them."""
        self._end = end
        self._arrived.set()

    async def first_from(self, offset: int) -> int:
        """Wait for work. An answer above `offset` is the end of a gap, for the caller to read."""
        while True:
            while self.records and self.records[0].offset < offset:
                self.records.popleft()
            self._drained.set()
            if self.records:
                return self.records[0].offset
            if self._end > offset:
                return self._end
            self._arrived.clear()
            await self._arrived.wait()

    def ack_before(self, offset: int) -> None:
        """Ack the records before this offset."""
        while self._unacked and self._unacked[0][0] < offset:
            self._unacked.popleft()[1]()
