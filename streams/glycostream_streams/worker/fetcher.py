"""Fetches the timeline for Faust's consumer, on the worker's own event loop.

Faust would fetch in a thread, with aiokafka's fetcher, and hand each record over by itself: some
thirty turns of two event loops for a live reading. It would also start from the group's commit,
where this starts from each partition's stored position.
"""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from typing import Final, Protocol

from aiokafka import TopicPartition, errors
from aiokafka.record.memory_records import MemoryRecords

from glycostream_streams import timeline
from glycostream_streams.runtime.clients import new_client
from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.tasks import end
from glycostream_streams.runtime.wire import Fetch
from glycostream_streams.worker.cursor import RawRecord
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.settings import WorkerSettings

_PARTITION_BYTES: Final = 1024 * 1024  # Twice the largest batch that the Publisher makes.
_REQUEST_BYTES: Final = 16 * 1024 * 1024
_REQUEST_TIMEOUT_MS: Final = 15_000
_WAIT_MS: Final = 500  # How long the broker holds a fetch that finds nothing,
_SHORT_WAIT_MS: Final = 50  # and while a partition is left out of it for now.
_LOOK_EVERY_S: Final = 0.2
_RETRY_S: Final = 0.1

log = logging.getLogger(__name__)

# Takes a partition's number, its next records, and their size in bytes.
Deliver = Callable[[int, list[RawRecord], int], Awaitable[None]]


class HasInbox(Protocol):
    """An assigned partition, as the fetcher sees it."""

    inbox: Inbox


class TimelineFetcher:
    """Keeps one fetch waiting at each broker that leads an assigned partition.

    It only retries what it cannot fetch, such as an offset that Kafka has deleted. The worker
    notices a partition that gets nothing, which then reads for itself.
    """

    def __init__(
        self, settings: WorkerSettings, partitions: Mapping[int, HasInbox], deliver: Deliver
    ) -> None:
        self._settings = settings
        self._topic = settings.topic(timeline.TOPIC)
        self._partitions = partitions
        self._deliver = deliver
        self._led: dict[int | None, list[int]] = {}
        self._failed: dict[int, tuple[int, float]] = {}  # The error code, and when to try again.

    async def run(self) -> None:
        """Fetch until cancelled. `partitions` may change meanwhile."""
        client = await self._connected()
        tasks: dict[int, asyncio.Task[None]] = {}
        try:
            await client.add_topic(self._topic)
            while True:
                self._led = {}
                for number in self._partitions:
                    leader = client.leader_of(TopicPartition(self._topic, number))
                    self._led.setdefault(leader, []).append(number)
                for broker in [broker for broker, task in tasks.items() if task.done()]:
                    tasks.pop(broker).result()
                for leader in self._led:
                    if leader is None:
                        client.force_metadata_update()
                    elif leader not in tasks:
                        tasks[leader] = asyncio.create_task(self._follow(client, leader))
                await asyncio.sleep(_LOOK_EVERY_S)
        finally:
            for task in tasks.values():
                end(task)
            await client.close()

    async def _connected(self) -> FailoverClient:
        while True:
            try:
                return await new_client(self._settings, _REQUEST_TIMEOUT_MS)
            except errors.KafkaError:
                await asyncio.sleep(_LOOK_EVERY_S)

    async def _follow(self, client: FailoverClient, leader: int) -> None:
        while numbers := self._led.get(leader):
            if not (offsets := self._wanted(numbers)):
                await asyncio.sleep(_SHORT_WAIT_MS / 1000)
                continue
            rows = [(number, offset, _PARTITION_BYTES) for number, offset in offsets.items()]
            wait_ms = _WAIT_MS if len(rows) == len(numbers) else _SHORT_WAIT_MS
            request = Fetch(wait_ms, 1, _REQUEST_BYTES, 0, [(self._topic, rows)])
            try:
                answer = await client.send(leader, request)
            except (errors.KafkaError, OSError):
                client.force_metadata_update()
                await asyncio.sleep(_RETRY_S)
                continue
            if not answer.topics:  # The request failed as a whole.
                await asyncio.sleep(_RETRY_S)
            for _, fetched in answer.topics:
                for row in fetched:
                    if row[1]:
                        self._note_failure(client, row[0], row[1])
                    elif row[-1]:
                        await self._take(row[0], offsets[row[0]], row[-1])

    def _wanted(self, numbers: list[int]) -> dict[int, int]:
        offsets, partitions, failed = {}, self._partitions, self._failed
        for number in numbers:
            if number in partitions and not (
                number in failed and time.monotonic() < failed[number][1]
            ):
                inbox = partitions[number].inbox
                if inbox.fetch_from is not None and not inbox.is_full:
                    offsets[number] = inbox.fetch_from
        return offsets

    def _note_failure(self, client: FailoverClient, number: int, code: int) -> None:
        error = errors.for_code(code)
        if error.invalid_metadata:
            client.force_metadata_update()
        elif number not in self._failed or self._failed[number][0] != code:
            log.warning("Could not fetch", extra={"partition": number, "error": error.__name__})
        # The broker answers at once while it is asked for this partition.
        self._failed[number] = code, time.monotonic() + _RETRY_S

    async def _take(self, number: int, offset: int, batches: bytes) -> None:
        self._failed.pop(number, None)
        partition = self._partitions.get(number)
        if partition is None or partition.inbox.fetch_from != offset:
            return  # It has moved on while the broker held the fetch.
        records, partition.inbox.fetch_from = records_from(offset, batches)
        if records:
            await self._deliver(number, records, len(batches))


def records_from(offset: int, batches: bytes) -> tuple[list[RawRecord], int]:
    """Give the records from an offset on, and where to fetch next. Raises for a damaged batch."""
    records, unread = [], MemoryRecords(batches)
    while (batch := unread.next_batch()) is not None:
        if not batch.validate_crc():
            raise errors.CorruptRecordException("a timeline batch fails its checksum")
        if not batch.is_control_batch:
            records += [RawRecord(r.offset, r.value or b"") for r in batch if r.offset >= offset]
        offset = max(offset, batch.next_offset)
    return records, offset
