"""Fetches the input partitions that one broker leads, and notes what each answer proves."""

import asyncio
import logging
from contextlib import suppress
from typing import Any, Final

from aiokafka import ConsumerRecord, TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.errors import KafkaError, OffsetOutOfRangeError, TopicAuthorizationFailedError
from aiokafka.protocol.offset import OffsetRequest

from glycostream_streams.intake.batches import open_batches
from glycostream_streams.intake.clocks import Clock, now_ms
from glycostream_streams.intake.fetch_session import READ_COMMITTED, FetchSession
from glycostream_streams.intake.partition import InputPartition

# Records end the wait at once. An empty answer is the proof that lets the clock tick.
_WAIT_MS: Final = 200
# While a full buffer is left out. Another broker's records may empty it at any moment.
_SHORT_WAIT_MS: Final = 50
_RETRY_S: Final = 0.1
_EARLIEST: Final = -2

log = logging.getLogger(__name__)


class BrokerReader:
    """Its work for a fetch grows with the partitions that have news, not with all of them."""

    def __init__(
        self, client: AIOKafkaClient, node_id: int, clock: Clock, partition_bytes: int
    ) -> None:
        self.sources: dict[TopicPartition, InputPartition] = {}
        self._client = client
        self._node_id = node_id
        self._clock = clock
        self._session = FetchSession(partition_bytes)
        self._changed: set[TopicPartition] = set()  # Whose offsets the broker may need to be told.
        self._heard: dict[TopicPartition, InputPartition] = {}  # Whom the last answer spoke for,
        self._asked_ms: int | None = None  # and when it was asked for.
        self._undecodable: dict[TopicPartition, int] = {}
        self._is_failing = False

    def lead(self, sources: dict[TopicPartition, InputPartition]) -> None:
        """Fetch these partitions from now on."""
        if sources != self.sources:
            self._changed |= sources.keys() ^ self.sources.keys()
            self.sources = sources

    def note_answers(self) -> list[InputPartition]:
        """Tell the partitions how far the last answer found them complete, once, and list them."""
        asked_ms, self._asked_ms = self._asked_ms, None
        if asked_ms is None:
            return []
        for source in self._heard.values():
            source.note_answer(asked_ms)
        return list(self._heard.values())

    async def fetch(self) -> list[InputPartition] | None:
        """Fetch once, and list the partitions that had news. None if there is nothing to ask for.

        Raises TopicAuthorizationFailedError. Other failures are left to the next fetch.
        """
        is_full = not self._session.is_open
        changes = {
            partition: source.next_offset if source and source.has_room else None
            for partition in (self.sources if is_full else self._changed)
            for source in [self.sources.get(partition)]
        }
        left_out = [partition for partition, offset in changes.items() if offset is None]
        self._changed = {partition for partition in left_out if partition in self.sources}
        request = self._session.request(changes, _SHORT_WAIT_MS if self._changed else _WAIT_MS)
        if not self._session.offsets:
            self._session.abandon()
            return None
        # An answer may lie unread while the process is held up, so its own time proves nothing.
        asked_ms = now_ms()
        try:
            answer = await self._client.send(self._node_id, request)
            for partition in list(self._heard) if is_full else left_out:
                self._heard.pop(partition, None)
            if self._session.accept(answer):
                self._is_failing = False
                return await self._take(answer, asked_ms)
        except TopicAuthorizationFailedError:
            raise
        except KafkaError as error:
            self._session.abandon()
            if not self._is_failing:
                details = {"broker": self._node_id, "error": type(error).__name__}
                log.warning("Could not fetch", extra=details)
            self._is_failing = True
        await asyncio.sleep(_RETRY_S)
        return []

    async def _take(self, answer: Any, asked_ms: int) -> list[InputPartition]:
        with_news, out_of_range = [], []
        for topic, partitions in answer.topics:
            for number, error, _, end_offset, *rest, data in partitions:
                partition = TopicPartition(topic, number)
                source = self.sources.get(partition)
                self._changed.add(partition)
                # Its leader may have changed since we asked, and the new one have answered.
                is_current = source and source.next_offset == self._session.offsets.get(partition)
                if source and is_current and not error:
                    if data:
                        aborted = rest[0 if len(rest) == 1 else 1]  # From version 5 it is second.
                        self._admit(source, data, aborted or ())
                    source.note_end(end_offset)
                    self._heard[partition] = source
                    with_news.append(source)
                    continue
                self._heard.pop(partition, None)
                if error == TopicAuthorizationFailedError.errno:
                    raise TopicAuthorizationFailedError(topic)
                if source and is_current and error == OffsetOutOfRangeError.errno:
                    out_of_range.append(source)
                elif error:
                    self._client.force_metadata_update()
                # Until the next `lead`, or the broker would answer every fetch at once.
                self.sources.pop(partition, None)
                # In this session the broker might not speak of it again until it has news.
                self._session.abandon()
        self._asked_ms = asked_ms
        if out_of_range:
            with suppress(KafkaError):  # The next fetch finds them out of range again.
                await self._go_to_start(out_of_range)
        return with_news

    def _admit(self, source: InputPartition, data: bytes, aborted: Any) -> None:
        records, offset, failure = open_batches(data, source.next_offset, aborted)
        now = now_ms()
        arrivals = self._clock.stamp(source, records, now)
        # The first failure may be the network's, so the batch is fetched once more.
        if failure and self._undecodable.get(source.partition) == offset:
            blank = ConsumerRecord(*source.partition, offset, now, 0, None, None, None, -1, -1, ())
            arrivals += self._clock.stamp(source, [blank], now)
            arrivals[-1].problem = f"its Kafka batch cannot be decoded ({failure})"
            offset += 1
        if failure:
            self._undecodable[source.partition] = offset
        source.add(arrivals, offset)

    async def _go_to_start(self, sources: list[InputPartition]) -> None:
        asked = {source.partition: (source, source.next_offset) for source in sources}
        topics = [
            (topic, [(each.partition, _EARLIEST) for each in asked if each.topic == topic])
            for topic in {each.topic for each in asked}
        ]
        answer = await self._client.send(self._node_id, OffsetRequest(-1, READ_COMMITTED, topics))
        for topic, partitions in answer.topics:
            for number, error, _, first_offset in partitions:
                source, offset = asked[TopicPartition(topic, number)]
                if not error and first_offset >= 0 and source.next_offset == offset:
                    if first_offset < offset:
                        log.error(
                            "An input's offsets went back; routing it from its start",
                            extra=source.partition._asdict(),
                        )
                    source.go_to(first_offset, now_ms())
