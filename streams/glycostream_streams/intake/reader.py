"""Fetches the input partitions, and learns from each fetch how complete they are."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Final

from aiokafka import AIOKafkaConsumer, ConsumerRecord, TopicPartition
from aiokafka.errors import CorruptRecordException, KafkaError, UnsupportedCodecError

from glycostream_streams.intake.clocks import Clock
from glycostream_streams.intake.partition import InputPartition

_LOOK_EVERY_S: Final = 0.25
_CAREFUL_FOR_S: Final = 5.0

log = logging.getLogger(__name__)


def now_ms() -> int:
    """The real time."""
    return time.time_ns() // 1_000_000


class Reader:
    """Reads for one assignment."""

    def __init__(
        self, consumer: AIOKafkaConsumer, sources: list[InputPartition], clock: Clock
    ) -> None:
        self._consumer = consumer
        self._sources = {source.partition: source for source in sources}
        self._clock = clock
        self._looked_at = self.answered_at = time.monotonic()
        self._careful_until = 0.0
        self._rewind()

    async def read(self) -> None:
        """Take what has come, waiting a moment if nothing has."""
        wanted = [partition for partition, source in self._sources.items() if source.has_room]
        if time.monotonic() < self._careful_until:
            await self._read_singly(wanted)
        else:
            await self._read_together(wanted)
        if time.monotonic() - self._looked_at >= _LOOK_EVERY_S:
            await self._look_at_all()

    async def _read_together(self, wanted: list[TopicPartition]) -> None:
        try:
            fetched = await self._consumer.getmany(*wanted, timeout_ms=int(1000 * _LOOK_EVERY_S))
        except Exception as error:
            if not _is_undecodable(error):
                raise
            # The client does not say where, and has dropped what it had from other partitions.
            self._rewind()
            self._careful_until = time.monotonic() + _CAREFUL_FOR_S
            return
        for partition, records in fetched.items():
            self._admit(self._sources[partition], records)
        for partition in fetched:
            await self._look(self._sources[partition])

    async def _read_singly(self, wanted: list[TopicPartition]) -> None:
        for partition in wanted:
            source = self._sources[partition]
            try:
                while source.has_room and (
                    fetched := await self._consumer.getmany(partition, max_records=1)
                ):
                    self._admit(source, fetched[partition])
            except Exception as error:
                if not _is_undecodable(error):
                    raise
                await self._reject_next(source, type(error).__name__)
            await self._look(source)
        await asyncio.sleep(0.005)

    async def _reject_next(self, source: InputPartition, cause: str) -> None:
        offset = await self._consumer.position(source.partition)
        blank = ConsumerRecord(*source.partition, offset, now_ms(), 0, None, None, None, -1, -1, ())
        [arrival] = self._clock.stamp(source, [blank], now_ms())
        arrival.problem = f"its Kafka batch cannot be decoded ({cause})"
        source.add([arrival])
        self._consumer.seek(source.partition, source.next_offset)
        self._careful_until = time.monotonic() + _CAREFUL_FOR_S

    def _admit(self, source: InputPartition, records: list[ConsumerRecord]) -> None:
        if records[0].offset < source.next_offset:
            source.start_again(now_ms())
            log.error(
                "An input's offsets went back; routing it from its start",
                extra=source.partition._asdict(),
            )
        source.add(self._clock.stamp(source, records, now_ms()))

    def _rewind(self) -> None:
        for source in self._sources.values():
            self._consumer.seek(source.partition, source.next_offset)

    async def _look_at_all(self) -> None:
        now = time.monotonic()
        silent = []
        for source in self._sources.values():
            if source.is_news(self._consumer.last_poll_timestamp(source.partition)):
                await self._look(source)
            else:
                silent.append(source)
        # When none answers it is Kafka that is away, or we were; the clock then waits for all.
        if self.answered_at > self._looked_at:
            for source in silent:
                source.note_silence(min(now - self._looked_at, 2 * _LOOK_EVERY_S))
        self._looked_at = time.monotonic()

    async def _look(self, source: InputPartition) -> None:
        answered_ms = self._consumer.last_poll_timestamp(source.partition)
        end = self._consumer.last_stable_offset(source.partition)
        if answered_ms is None:
            return
        position = source.next_offset
        if position != end:
            # Transaction markers and deleted records take offsets too.
            with suppress(TimeoutError):
                async with asyncio.timeout(0.05):
                    position = await self._consumer.position(source.partition)
        if source.is_news(answered_ms):
            self.answered_at = time.monotonic()
        source.note_answer(answered_ms, is_behind=position < end)


def _is_undecodable(error: Exception) -> bool:
    is_about_bytes = isinstance(error, CorruptRecordException | UnsupportedCodecError)
    return is_about_bytes or not isinstance(error, KafkaError | OSError)
