"""Takes a partition's snapshots as its clock moves, and sends them after the next save."""

import asyncio
from collections import deque
from collections.abc import Callable
from typing import Final

from glycostream_streams.runtime.publisher import Message
from glycostream_streams.runtime.send_queue import BATCH_BYTES, size_of
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.snapshots import SnapshotSchedule, tombstone
from glycostream_streams.store.states import Changes
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import TimelineCursor

_SAVE_AT_BYTES: Final = 4 * 1024 * 1024
_MOST_BYTES: Final = 10 * 1024 * 1024  # Redis or Kafka may be away for hours.


class SnapshotWriter:
    """Keeps snapshots until Redis has taken a position at or after theirs.

    That shows that the partition was still ours: Kafka would let a former owner's snapshot replace
    a newer one. It also lets a damaged patient be replayed from a snapshot up to that position.
    """

    def __init__(
        self,
        context: Context,
        partition: int,
        cursor: TimelineCursor,
        request_save: Callable[[], object],
    ) -> None:
        self._request_save = request_save
        self._publisher = context.publisher
        self._partition = partition
        self._cursor = cursor
        cycle_ms = int(context.settings.snapshot_minutes * 60_000)
        self._schedule = SnapshotSchedule(cursor.engine, cycle_ms)
        self._taken: list[Message] = []
        self._taken_bytes = 0
        self._unsent: deque[Message] = deque()
        self._unsent_bytes = 0
        self._is_sending = False

    def take(self, most: int) -> bool:
        """Take up to so many of those that are due. True if more may be."""
        before = self._taken_bytes
        if not most or before + self._unsent_bytes >= _MOST_BYTES or self._cursor.engine.is_holding:
            return False
        messages = self._schedule.due(self._cursor.position(), most)
        self._taken += messages
        self._taken_bytes += size_of(messages)
        if before < _SAVE_AT_BYTES <= self._taken_bytes:
            self._request_save()  # Only in a backlog do so many gather.
        return len(messages) >= most

    def delete_expired(self, changes: Changes) -> list[asyncio.Future[None]]:
        """Queue a tombstone for each patient whom the changes remove, and give the sends."""
        tombstones = [tombstone(each) for each, fields in changes.items() if fields is None]
        if not tombstones:
            return []
        keys = {key for key, _, _ in tombstones}
        self._taken = [message for message in self._taken if message[0] not in keys]
        self._unsent = deque(message for message in self._unsent if message[0] not in keys)
        self._unsent_bytes = size_of(self._unsent)
        return [self._publisher.send(SNAPSHOTS, self._partition, tombstones)]

    def cut(self) -> list[Message]:
        """Give those taken so far, for `send` once the present position is stored."""
        taken, self._taken, self._taken_bytes = self._taken, [], 0
        return taken

    def send(self, messages: list[Message]) -> None:
        """Send them a batch at a time, so that they never fill the queues that alerts need."""
        self._unsent += messages
        self._unsent_bytes += size_of(messages)
        if not self._is_sending:
            self._send_next()

    def _send_next(self, _sent: object = None) -> None:
        batch: list[Message] = []
        size = 0
        while self._unsent:
            size += len(self._unsent[0][1] or b"")
            if batch and size > BATCH_BYTES * 0.95:  # The rest is for keys and framing.
                break
            batch.append(self._unsent.popleft())
        self._unsent_bytes -= size_of(batch)
        self._is_sending = bool(batch)
        if batch:
            sent = self._publisher.send(SNAPSHOTS, self._partition, batch)
            sent.add_done_callback(self._send_next)
