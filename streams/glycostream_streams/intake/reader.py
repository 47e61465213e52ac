"""Keeps a fetch going to each broker, and finds the partitions that no broker answers for."""

import asyncio
import time
from collections import defaultdict
from typing import Final

from aiokafka import TopicPartition

from glycostream_streams.intake.broker_reader import BrokerReader
from glycostream_streams.intake.clocks import Clock
from glycostream_streams.intake.partition import InputPartition, fetch_bytes
from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.tasks import end

_LOOK_EVERY_S: Final = 0.25


class Reader:
    """Reads for one assignment."""

    def __init__(self, client: FailoverClient, sources: list[InputPartition], clock: Clock) -> None:
        self._client = client
        self._sources = sources
        self._clock = clock
        self._brokers: dict[int, BrokerReader] = {}
        self._fetches: dict[BrokerReader, asyncio.Task[None]] = {}
        self._with_news: list[InputPartition] = []
        self._failure: Exception | None = None
        self._woken = asyncio.Event()
        self._looked_at = self.answered_at = time.monotonic()
        self._follow_leaders()

    async def read(self) -> list[InputPartition]:
        """Fetch, wait a moment for the first answer, and list the partitions that had news."""
        for broker in self._brokers.values():
            if broker.sources and broker not in self._fetches:
                self._fetches[broker] = asyncio.create_task(self._fetch(broker))
        timer = asyncio.get_running_loop().call_later(_LOOK_EVERY_S, self._woken.set)
        try:
            await self._woken.wait()
        finally:
            timer.cancel()
        self._woken.clear()
        if self._failure:
            raise self._failure
        with_news, self._with_news = self._with_news, []
        return with_news

    def look_if_due(self) -> bool:
        """Bring every partition's progress up to date, a few times a second. True if it did."""
        now = time.monotonic()
        if now - self._looked_at < _LOOK_EVERY_S:
            return False
        heard = {source for broker in self._brokers.values() for source in broker.note_answers()}
        # When none answers it is Kafka that is away, or we were; the clock then waits for all.
        if heard:
            self.answered_at = now
            for source in self._sources:
                if source not in heard:
                    source.note_silence(min(now - self._looked_at, 2 * _LOOK_EVERY_S))
        self._follow_leaders()
        self._looked_at = now
        return True

    def close(self) -> None:
        """End the fetches."""
        for task in self._fetches.values():
            end(task)

    async def _fetch(self, broker: BrokerReader) -> None:
        try:
            if (with_news := await broker.fetch()) is not None:
                self._with_news += with_news
                self._woken.set()
        except Exception as error:
            self._failure = error
            self._woken.set()
        finally:
            del self._fetches[broker]

    def _follow_leaders(self) -> None:
        led: dict[int, dict[TopicPartition, InputPartition]] = defaultdict(dict)
        for source in self._sources:
            if (leader := self._client.leader_of(source.partition)) is None:
                self._client.force_metadata_update()
            else:
                led[leader][source.partition] = source
        for node_id in led.keys() - self._brokers.keys():
            partition_bytes = fetch_bytes(len(self._sources))
            self._brokers[node_id] = BrokerReader(
                self._client, node_id, self._clock, partition_bytes
            )
        for node_id, broker in self._brokers.items():
            broker.lead(led[node_id])
