"""Reads the recorded topics, and holds each heartbeat back until it is true of the database."""

import asyncio
import logging
import time
from collections.abc import Mapping
from typing import Final

from aiokafka import TopicPartition
from aiokafka.errors import KafkaConnectionError

from glycostream.recorder import metrics
from glycostream.recorder.decoding import RECORDED_TOPICS, ConsumedRecord, heartbeat_in
from glycostream.recorder.writer import Partition
from glycostream_schemas import Heartbeat, topics
from glycostream_streams.runtime import tasks
from glycostream_streams.runtime.clients import FailoverConsumer
from glycostream_streams.runtime.consumers import stop_consumer
from glycostream_streams.runtime.topics import Layout
from glycostream_streams.settings import KafkaSettings

_BATCH_RECORDS: Final = 2000
_POLL_MS: Final = 250
_ASK_ENDS_EVERY_S: Final = 1.0

Heartbeats = dict[int, tuple[ConsumedRecord, Heartbeat]]

log = logging.getLogger(__name__)


class RecordedTopics:
    """Every partition of the recorded topics. It needs no group: the database has the offsets."""

    def __init__(self, settings: KafkaSettings, layout: Layout) -> None:
        self._consumer = FailoverConsumer(
            settings,
            client_id="glycostream-recorder",
            enable_auto_commit=False,
            auto_offset_reset="none",
            max_partition_fetch_bytes=256 * 1024,
            request_timeout_ms=15_000,
        )
        self._names = {
            TopicPartition(settings.topic(name), number): (name, number)
            for name in (*RECORDED_TOPICS, topics.HEARTBEATS)
            for number in range(layout.partition_counts[name])
        }
        self._recorded = [tp for tp, (name, _) in self._names.items() if name != topics.HEARTBEATS]
        self._heard: Heartbeats = {}
        self._held: Heartbeats = {}
        self._ends: asyncio.Task[dict[TopicPartition, int]] | None = None
        self._asked_at = 0.0
        self.was_full = False  # The last batch, so that more is likely to be waiting.

    async def start(self, stored: Mapping[Partition, int]) -> dict[Partition, int]:
        """Go to the stored positions. Gives those that Kafka does not have, as they are now."""
        await self._consumer.start()
        self._consumer.assign(list(self._names))
        # Without this, the first fetch would find that there is no rule for where to start.
        for partition in self._names:
            self._consumer.seek(partition, 0)
        self._consumer.pause(*self._names)
        firsts = await self._consumer.beginning_offsets(list(self._names))
        ends = await self._consumer.end_offsets(list(self._names))
        moved = {}
        for partition, key in self._names.items():
            first, end = firsts[partition], ends[partition]
            offset = max(first, end - 1) if key[0] == topics.HEARTBEATS else stored.get(key, first)
            if not first <= offset <= end:
                log.error(
                    "Kafka no longer has the stored position, so the history may have a gap",
                    extra={"topic": key[0], "partition": key[1], "offset": offset, "first": first},
                )
                offset = moved[key] = first
            self._consumer.seek(partition, offset)
        self._consumer.resume(*self._names)
        return moved

    async def stop(self) -> None:
        """Disconnect."""
        if self._ends:
            tasks.end(self._ends)
            await asyncio.gather(self._ends, return_exceptions=True)
        await stop_consumer(self._consumer)

    async def poll(self) -> list[ConsumedRecord]:
        """Wait briefly for the next batch. Raises KafkaError."""
        batches = await self._consumer.getmany(timeout_ms=_POLL_MS, max_records=_BATCH_RECORDS)
        if not batches and self._consumer.is_kafka_away:  # A fetch is retried in silence.
            raise KafkaConnectionError("no broker answers")
        self.was_full = sum(map(len, batches.values())) >= _BATCH_RECORDS
        messages = []
        for partition, records in batches.items():
            for record in records:
                message = ConsumedRecord(
                    *self._names[partition], record.offset, record.value or b"", record.key or b""
                )
                if message.topic != topics.HEARTBEATS:
                    messages.append(message)
                elif heartbeat := heartbeat_in(message):
                    self._heard[heartbeat.partition] = (message, heartbeat)
        return messages

    async def proven_heartbeats(self) -> Heartbeats:
        """Give the heartbeats that all polled records, once written, make true.

        Heartbeats are few, so a recorder that is catching up meets the newest long before the
        alerts that came earlier. Each waits for the topics' ends as they were after it was read.
        """
        if self._ends is None:
            if time.monotonic() >= self._asked_at + _ASK_ENDS_EVERY_S:
                self._held, self._heard, self._asked_at = self._heard, {}, time.monotonic()
                self._ends = asyncio.create_task(self._consumer.end_offsets(self._recorded))
            return {}
        if not self._ends.done():
            return {}
        lag = 0
        for partition, end in self._ends.result().items():
            lag += max(0, end - await self._consumer.position(partition))
        metrics.LAG_RECORDS.set(lag)
        if lag:
            return {}
        self._ends = None
        return self._held
