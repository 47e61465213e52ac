"""Queues one partition's records between the Faust agent and the engine, and keeps their acks."""

import asyncio
from collections import deque
from collections.abc import Callable, Sequence
from typing import Final

from glycostream_streams.worker.cursor import RawRecord

_FULL_BYTES: Final = 256 * 1024
_UNACKED: Final = 2000  # Redis may be away for hours.


class Inbox:
    """Bounded, since nothing is fetched for it while it is full. So it holds up no other."""

    def __init__(self) -> None:
        self.records: deque[RawRecord] = deque()
        self.deliveries = 0
        self.fetch_from: int | None = None  # None while the partition has no state.
        self._sizes: deque[tuple[int, int]] = deque()  # Each waiting delivery's end, and its bytes.
        self._bytes = 0
        self._end = 0
        self._unacked: deque[tuple[int, Callable[[], object]]] = deque()
        self._arrived = asyncio.Event()

    @property
    def is_full(self) -> bool:
        """Whether to wait before fetching more. One delivery may wait behind the one in work."""
        return self._bytes >= _FULL_BYTES and len(self._sizes) > 1

    def restart(self, offset: int | None) -> None:
        """Drop the records, and have them fetched from this offset, or for None not at all."""
        self.fetch_from, self._bytes = offset, 0
        self.records.clear()
        self._sizes.clear()

    def put(self, records: Sequence[RawRecord], size: int, ack: Callable[[], object]) -> None:
        """Add one delivery, of so many bytes."""
        end = records[-1].offset + 1
        self.records += records
        self.deliveries += 1
        self._sizes.append((end, size))
        self._bytes += size
        self._unacked.append((end, ack))
        if len(self._unacked) > _UNACKED:
            self._unacked.popleft()[1]()
        self._arrived.set()

    def expect(self, end: int) -> None:
        """Note that Kafka has records up to `end`, whether or not the agent brings them."""
        if not self.records:  # Or else it is the engine that is behind, not the agent.
            self._end = end
            self._arrived.set()

    async def first_from(self, offset: int) -> int:
        """Wait for work. An answer above `offset` is the end of a gap, for the caller to read."""
        self.fetch_from = max(self.fetch_from or 0, offset)
        while True:
            while self.records and self.records[0].offset < offset:
                self.records.popleft()
            while self._sizes and self._sizes[0][0] <= offset:
                self._bytes -= self._sizes.popleft()[1]
            if self.records:
                return self.records[0].offset
            if self._end > offset:
                return self._end
            self._arrived.clear()
            await self._arrived.wait()

    def ack_before(self, offset: int) -> None:
        """Ack the deliveries that lie wholly before this offset."""
        while self._unacked and self._unacked[0][0] <= offset:
            self._unacked.popleft()[1]()
