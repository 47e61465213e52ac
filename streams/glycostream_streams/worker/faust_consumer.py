"""Faust's Kafka consumer, with our own fetching and the workarounds that it needs."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, Final

from aiokafka.errors import ConsumerStoppedError, KafkaError
from faust import Event
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from glycostream_streams import timeline
from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.tasks import until_one_ends
from glycostream_streams.worker.fetcher import TimelineFetcher

# A subclass would log under its own module's name, and so with its arguments left in.
FAUST_LOG: Final = logging.getLogger("faust")

_RETRY_S: Final = 1.0
_SEEK_S: Final = 5.0
_POLL_S: Final = 1.0
_IDLE_FETCHER_S: Final = 5.0
_CHANNEL_FULL_S: Final = 0.001

log = logging.getLogger(__name__)


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """Keeps the group's membership and commits, also while the worker's own loop is busy."""

    logger = FAUST_LOG

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Any:
        consumer = super()._create_consumer(loop)
        FailoverClient.adopt(consumer._client)
        consumer._consumer_timeout = _IDLE_FETCHER_S  # How often its own fetcher wakes.
        return consumer

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        consumer = self._ensure_consumer()
        consumer.pause(*consumer.assignment())  # The TimelineFetcher fetches them.
        await super().on_partitions_assigned(assigned, generation_id)

    async def on_start(self) -> None:
        # Faust ends the app if Kafka is away at this moment.
        while True:
            try:
                await super().on_start()
                return
            except KafkaError:
                await self._ensure_consumer().stop()
                await asyncio.sleep(_RETRY_S)

    def close(self) -> None:
        """Leave it to `stop`. Faust would close the client from the wrong thread."""

    async def seek_to_committed(self) -> Any:
        # Without a coordinator this has no end, and nothing is fetched from the commits anyway.
        async def seek() -> Any:
            with suppress(TimeoutError, KafkaError):
                async with asyncio.timeout(_SEEK_S):
                    return await self._ensure_consumer().seek_to_committed()
            return {}

        return await self.call_thread(seek)

    async def _commit(self, offsets: Mapping[Any, int]) -> bool:
        # Faust ends the app when a commit fails, as it may in any rebalance or broker restart.
        try:
            await self._ensure_consumer().commit(
                {driver.ensure_aiokafka_TP(place): offset for place, offset in offsets.items()}
            )
        except Exception as error:
            log.info("Could not commit offsets", extra={"error": type(error).__name__})
            return False
        return True


class TimelineConsumer(driver.Consumer):
    """Gives the agent one message for all that a fetch brought of a partition."""

    logger = FAUST_LOG

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        app: Any = self.app
        self._topic: str = app.settings.topic(timeline.TOPIC)
        fetching = TimelineFetcher(app.settings, app.partitions, self._deliver)
        await until_one_ends(fetching.run(), self._stay_in_group())

    async def _deliver(self, partition: int, records: Any, size: int) -> None:
        # Straight to the agent's channel: there is one topic, and nothing for Faust to decode.
        app: Any = self.app
        if not app.flow_control.is_active():
            await app.flow_control.acquire()  # The end of a rebalance.
        while app.channel_of_agent is None or app.channel_of_agent.queue.full():
            await asyncio.sleep(_CHANNEL_FULL_S)
        message = ConsumerMessage(
            self._topic,
            partition,
            offset=records[-1].offset,
            timestamp=0,
            timestamp_type=0,
            headers=None,
            key=None,
            value=None,
            checksum=None,
            serialized_key_size=0,
            serialized_value_size=size,
            tp=TP(self._topic, partition),
        )
        app.channel_of_agent.queue.put_nowait(Event(app, None, records, None, message))

    async def _stay_in_group(self) -> None:
        # aiokafka leaves the group unless it is polled, and raises the group's errors from a poll.
        with suppress(ConsumerStoppedError):
            while not self.should_stop:
                await self._getmany(None, _POLL_S)
                if not self.flow_active:
                    await asyncio.sleep(_POLL_S)

    def _new_offset(self, tp: Any) -> int | None:
        # Faust would wait for ever for the records that it dropped and the partition read itself.
        acked = self._acked.pop(tp, None)
        self._acked_index.pop(tp, None)
        return max(acked) + 1 if acked else None

    def verify_event_path(self, now: float, tp: Any) -> None:
        """Leave stalls to the worker's own check, which knows when the timeline is just quiet."""
