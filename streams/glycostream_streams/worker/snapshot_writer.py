"""Takes a partition's snapshots as its clock moves, and sends them once that is safe."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final

from redis.exceptions import RedisError

from glycostream_streams.runtime.publisher import Message, acknowledged
from glycostream_streams.runtime.send_queue import BATCH_BYTES, size_of
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.position import TimelinePosition, encode
from glycostream_streams.store.snapshots import CHECKPOINT_KEY, SnapshotSchedule, tombstone
from glycostream_streams.store.states import Changes, StateStore
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import TimelineCursor
from glycostream_streams.worker.state_writer import Fenced

_RELEASE_AT_BYTES: Final = 1024 * 1024
_MOST_BYTES: Final = 10 * 1024 * 1024  # Redis or Kafka may be away for hours.
_SEND_BYTES: Final = BATCH_BYTES * 0.95  # The rest of a batch is for keys and framing.
_AT_ONCE: Final = 64
_SLICES: Final = 16


class SnapshotWriter:
    """Keeps each snapshot until two things are known, neither of which needs a save.

    Kafka has every output before it, since a rebuild would not make those again. And the partition
    was still ours after it, since Kafka would let a former owner's snapshot replace a newer one.

    A checkpoint also waits until Redis has stored its position. The next owner starts from there,
    and no snapshot may be older than the checkpoint.
    """

    def __init__(
        self,
        context: Context,
        partition: int,
        cursor: TimelineCursor,
        store: StateStore,
        output_sends: Callable[[], list[asyncio.Future[None]]],
    ) -> None:
        self._context = context
        self._partition = partition
        self._cursor = cursor
        self._store = store
        self._output_sends = output_sends
        cycle_ms = int(context.settings.snapshot_minutes * 60_000)
        self._schedule = SnapshotSchedule(cursor.engine, cycle_ms)
        self._checkpoint: TimelinePosition | None = None  # Of the last whole cycle, until queued.
        # What has been taken, of which the first so many may be sent.
        self._waiting: deque[Message] = deque()
        self._released = 0
        self._bytes = self._new_bytes = 0
        self._many_wait = asyncio.Event()
        self._releasing = asyncio.Lock()
        self._is_sending = False

    def take(self, most: int) -> bool:
        """Take up to so many of those that are due. True if more may be."""
        if not most or self._bytes >= _MOST_BYTES or self._cursor.engine.is_holding:
            return False
        messages, checkpoint = self._schedule.due(self._cursor.position(), most)
        self._checkpoint = checkpoint or self._checkpoint
        self._add(messages)
        if self._new_bytes >= _RELEASE_AT_BYTES:
            self._many_wait.set()
        return len(messages) == most

    async def run(self) -> None:
        """Release snapshots between saves when many wait, as in a backlog. Raises Fenced."""
        while True:
            await self._many_wait.wait()
            await self._release()

    async def follow_save(self, stored: TimelinePosition) -> None:
        """Take the rest that are due, in slices, and release all. Raises Fenced."""
        for _ in range(_SLICES):
            await self._context.scheduler.wait()
            if not self.take(_AT_ONCE):
                break
        if self._checkpoint and self._checkpoint.offset <= stored.offset:
            self._add([(CHECKPOINT_KEY, encode(self._checkpoint), ())])
            self._checkpoint = None
        await self._release()

    def delete_expired(self, changes: Changes) -> list[asyncio.Future[None]]:
        """Queue a tombstone for each patient whom the changes remove, and give the sends."""
        tombstones = [tombstone(each) for each, fields in changes.items() if fields is None]
        if not tombstones:
            return []
        by_key = {message[0]: message for message in tombstones}
        self._waiting = deque(by_key.get(message[0], message) for message in self._waiting)
        self._bytes = size_of(self._waiting)
        return [self._context.publisher.send(SNAPSHOTS, self._partition, tombstones)]

    def _add(self, messages: list[Message]) -> None:
        self._waiting += messages
        self._bytes += (size := size_of(messages))
        self._new_bytes += size

    async def _release(self) -> None:
        async with self._releasing:
            self._many_wait.clear()
            self._new_bytes = 0
            if not (count := len(self._waiting) - self._released):
                return
            await acknowledged(self._output_sends())
            try:
                if await self._store.is_fenced():
                    raise Fenced
            except (RedisError, OSError):
                return  # The next save reports it, waits for Redis, and comes here again.
            self._released += count
            if not self._is_sending:
                self._send_next()

    def _send_next(self, _sent: object = None) -> None:
        """Send a batch at a time, so that snapshots never fill the queues that alerts need."""
        batch: list[Message] = []
        size = 0
        while len(batch) < self._released:
            size += len(self._waiting[0][1] or b"")
            if batch and size > _SEND_BYTES:
                break
            batch.append(self._waiting.popleft())
        self._released -= len(batch)
        self._bytes -= size_of(batch)
        self._is_sending = bool(batch)
        if batch:
            sent = self._context.publisher.send(SNAPSHOTS, self._partition, batch)
            sent.add_done_callback(self._send_next)
