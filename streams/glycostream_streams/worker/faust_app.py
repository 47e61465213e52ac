"""Builds the Faust app: its group membership, and the workarounds that Faust needs."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any, Final

import faust
from aiokafka.errors import ConsumerStoppedError, KafkaError
from faust.auth import OAuthCredentials
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from glycostream_streams import timeline
from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.kafka import aiokafka_options, broker_addresses
from glycostream_streams.runtime.tasks import until_one_ends
from glycostream_streams.worker.fetcher import TimelineFetcher
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.partition import Partition
from glycostream_streams.worker.pipeline import receive
from glycostream_streams.worker.settings import WorkerSettings

GROUP: Final = "glycostream-worker"

_RETRY_S: Final = 1.0
_SEEK_S: Final = 5.0
_POLL_S: Final = 1.0

log = logging.getLogger(__name__)
# A subclass would log under this module's name, and so with its arguments left in.
_FAUST_LOG: Final = logging.getLogger("faust")


class _ConsumerThread(driver.AIOKafkaConsumerThread):
    """Keeps the group's membership and commits, also while the worker's own loop is busy."""

    logger = _FAUST_LOG

    def _create_consumer(self, loop: asyncio.AbstractEventLoop) -> Any:
        consumer = super()._create_consumer(loop)
        FailoverClient.adopt(consumer._client)
        consumer._consumer_timeout = _SEEK_S  # How often its fetcher wakes, with nothing to do.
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


class _Consumer(driver.Consumer):
    """Gives the agent one message for all that a fetch brought of a partition."""

    logger = _FAUST_LOG

    def _new_consumer_thread(self) -> _ConsumerThread:
        return _ConsumerThread(self, loop=self.loop, beacon=self.beacon)

    async def _drain_messages(self, fetcher: Any) -> None:
        app: Any = self.app
        topic = app.settings.topic(timeline.TOPIC)

        async def deliver(partition: int, records: Any, size: int) -> None:
            await app.flow_control.acquire()  # A rebalance changes the generation.
            place = TP(topic, partition)
            message = ConsumerMessage(
                *place,
                offset=records[-1].offset,
                timestamp=0,
                timestamp_type=0,
                headers=None,
                key=None,
                value=records,
                checksum=None,
                serialized_key_size=0,
                serialized_value_size=size,
                tp=place,
                generation_id=app.consumer_generation_id,
            )
            await self.callback(message)

        fetching = TimelineFetcher(app.settings, app.partitions, deliver)
        await until_one_ends(fetching.run(), self._stay_in_group())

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


class _Boot(faust.App.BootStrategy):
    enable_kafka_producer = False  # It neither waits for sends nor is idempotent.


class _App(faust.App):
    settings: WorkerSettings
    partitions: Mapping[int, Partition]

    BootStrategy = _Boot
    logger = _FAUST_LOG

    async def on_first_start(self) -> None:
        """Make no data folder: there are no tables."""


def build_app(
    settings: WorkerSettings,
    partitions: Mapping[int, Partition],
    on_assigned: Callable[[set[int]], Awaitable[None]],
    on_revoked: Callable[[], Awaitable[None]],
) -> Any:
    """Build the app. `partitions` is read for each record, so it may change."""
    app = _App(
        settings.topic(GROUP),
        broker=[f"kafka://{address}" for address in broker_addresses(settings)],
        broker_credentials=_credentials(settings),
        broker_session_timeout=settings.session_timeout_s,
        broker_request_timeout=settings.session_timeout_s + 30,
        broker_rebalance_timeout=settings.session_timeout_s + 10,
        broker_heartbeat_interval=1,
        broker_commit_interval=5,
        consumer_auto_offset_reset="earliest",
        stream_buffer_maxsize=64,
        stream_recovery_delay=0,
        stream_wait_empty=False,  # It would wait for acks, and so for Redis, in a rebalance.
        table_standby_replicas=0,  # Selects aiokafka's round-robin assignor.
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    app.settings, app.partitions = settings, partitions
    app.transport.Consumer = _Consumer
    topic = app.topic(settings.topic(timeline.TOPIC), key_serializer="raw", value_serializer="raw")

    def inbox_of(number: int) -> Inbox | None:
        return partitions[number].inbox if number in partitions else None

    @app.agent(topic, name="timeline")
    async def deliver(stream: Any) -> None:
        await receive(stream, inbox_of)

    async def assigned(_app: Any, places: set[Any], **_: Any) -> None:
        await on_assigned({place.partition for place in places})

    async def revoked(_app: Any, _places: set[Any], **_: Any) -> None:
        await on_revoked()

    app.on_partitions_assigned.connect(assigned, weak=False)
    app.on_partitions_revoked.connect(revoked, weak=False)
    return app


def _credentials(settings: WorkerSettings) -> Any:
    options = aiokafka_options(settings)
    if settings.uses_oauth:
        return OAuthCredentials(
            oauth_cb=options["sasl_oauth_token_provider"], ssl_context=options["ssl_context"]
        )
    if "sasl_mechanism" in options:
        return faust.SASLCredentials(
            username=options["sasl_plain_username"],
            password=options["sasl_plain_password"],
            mechanism=options["sasl_mechanism"],
            ssl_context=options["ssl_context"],
        )
    return faust.SSLCredentials(options["ssl_context"]) if options["ssl_context"] else None
