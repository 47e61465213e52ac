"""Routes the input topics to the timeline, from one assignment until the next rebalance."""

import asyncio
import logging
import time
from collections.abc import Mapping
from typing import Final

import msgspec
from aiokafka import OffsetAndMetadata, TopicPartition
from aiokafka.errors import KafkaError

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.intake import metrics
from glycostream_streams.intake.clocks import Clock, RealClock, SimulatedClock, now_ms
from glycostream_streams.intake.commit_metadata import CommitMetadata, read_commit_metadata
from glycostream_streams.intake.membership import Membership
from glycostream_streams.intake.merger import Merger
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.reader import Reader
from glycostream_streams.intake.router import Routed, Router
from glycostream_streams.intake.settings import IntakeSettings
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Publisher, acknowledged
from glycostream_streams.runtime.topics import Layout

_READY_LAG_S: Final = 60
_KAFKA_AWAY_S: Final = 5
# Every later stage pays by the batch. The wait grows with the last batch, so it dies away under
# 200 events a second and reaches its limit above that.
_GATHER_PER_EVENT_S: Final = 0.005
_LONGEST_GATHER_S: Final = 0.08
_FEW_EVENTS: Final = 2  # After these there is no wait: a reading and its basal rate come together.

log = logging.getLogger(__name__)


class RoutingSession:
    """Reads, merges, routes and sends the records of one assignment.

    It commits an offset only after the broker has acknowledged what was routed from it, so a crash
    repeats records and loses none.
    """

    def __init__(
        self,
        consumer: Membership,
        publisher: Publisher,
        settings: IntakeSettings,
        layout: Layout,
        committed: Mapping[TopicPartition, OffsetAndMetadata],
    ) -> None:
        self._consumer = consumer
        self._publisher = publisher
        self._clock: Clock = SimulatedClock() if settings.clock == "simulated" else RealClock()
        ids = {settings.topic(name): layout.ids[name] for name in topics.INPUTS}
        assigned = sorted(consumer.assignment())
        self._sources = [
            InputPartition(
                each, *_resumed(each, ids[each.topic], committed.get(each)), len(assigned)
            )
            for each in assigned
        ]
        stored = [source.metadata for source in self._sources]
        for metadata in stored:
            metadata.check(self._clock.is_simulated, layout.partitions)
            metadata.simulated, metadata.partitions = self._clock.is_simulated, layout.partitions
        ticks_ms = [each.clock_ms for each in stored if each.clock_ms is not None]
        clock_ms = max(ticks_ms, default=None)
        self._router = Router(layout.partitions, self._clock.is_simulated, clock_ms)
        self._merger = Merger(self._clock, self._sources)
        self._reader = Reader(consumer.client, self._sources, self._clock)

    async def route(self) -> float:
        """Read, send on what may go, and say how long to let the next batch gather."""
        with_news = await self._reader.read()
        if has_looked := self._reader.look_if_due():
            self._consumer.poll()
        merger = self._merger
        arrivals = merger.release(with_news, has_looked)
        routed = self._router.route(arrivals, merger.watermark_ms, now_ms(), merger.is_behind)
        if routed.rejections:
            metrics.REJECTIONS.inc(len(routed.rejections))
            sent = self._publisher.send(
                topics.REJECTED,
                0,
                [
                    ((each.patient_id or "").encode() or None, each.model_dump_json().encode(), ())
                    for each in routed.rejections
                ],
            )
            if self._clock.is_simulated:
                await acknowledged([sent])  # So that a heartbeat vouches for these too.
        self._send(routed)
        if merger.is_behind or len(arrivals) <= _FEW_EVENTS:
            return 0
        return min(len(arrivals) * _GATHER_PER_EVENT_S, _LONGEST_GATHER_S)

    def close(self) -> None:
        """Stop reading."""
        self._reader.close()

    def _send(self, routed: Routed) -> None:
        for partition, records in routed.records.items():
            self._publisher.send(timeline.TOPIC, partition, [(None, data, ()) for data in records])

    def offsets(self) -> dict[TopicPartition, OffsetAndMetadata]:
        """Queue the entries that wait, and give what to commit once the queues are acknowledged."""
        self._send(self._router.flush())
        return {
            source.partition: OffsetAndMetadata(
                source.routed_offset,
                msgspec.structs.replace(source.metadata, clock_ms=self._router.clock_ms).encode(),
            )
            for source in self._sources
        }

    async def commit(
        self, offsets: dict[TopicPartition, OffsetAndMetadata], sends: list[asyncio.Future[None]]
    ) -> None:
        """Commit after the sends. A commit that fails only means some records are routed twice."""
        await acknowledged(sends)
        try:
            await self._consumer.commit(offsets)
        except KafkaError as error:
            log.warning("Could not commit offsets", extra={"error": type(error).__name__})

    def report(self, health: Health) -> None:
        """Update readiness and the gauges."""
        is_away = time.monotonic() - self._reader.answered_at > _KAFKA_AWAY_S
        health.report("inputs", "Kafka does not answer" if is_away else None)
        metrics.UNAVAILABLE.set(sum(source.is_unavailable for source in self._sources))
        if self._router.ticked_wall_ms:
            lag_s = (now_ms() - self._router.ticked_wall_ms) / 1000
            metrics.LAG_S.set(lag_s)
            health.report("clock", "over a minute behind" if lag_s > _READY_LAG_S else None)


def _resumed(
    partition: TopicPartition, topic_id: str, committed: OffsetAndMetadata | None
) -> tuple[int, CommitMetadata]:
    offset = max(committed.offset, 0) if committed else 0
    metadata = read_commit_metadata(committed.metadata) if committed else None
    if metadata is None:
        # With no id, nothing shows that this is the log whose offsets the workers have seen.
        metadata = CommitMetadata(topic_id, generation=0 if topic_id else now_ms())
    elif metadata.topic_id != topic_id:
        log.warning("An input was made again; routing it from its start", extra=partition._asdict())
        offset, metadata.topic_id, metadata.generation = 0, topic_id, 0
    return offset, metadata
