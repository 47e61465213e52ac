"""Builds the Faust app: the worker's group, and the agent that receives the timeline."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any, Final

import faust
from faust.auth import OAuthCredentials

from glycostream_streams import timeline
from glycostream_streams.runtime.kafka import aiokafka_options, broker_addresses
from glycostream_streams.worker.faust_consumer import FAUST_LOG, TimelineConsumer
from glycostream_streams.worker.faust_tables import NoTables
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.partition import Partition
from glycostream_streams.worker.pipeline import receive
from glycostream_streams.worker.settings import WorkerSettings

GROUP: Final = "glycostream-worker"


class _Boot(faust.App.BootStrategy):
    enable_kafka_producer = False  # It neither waits for sends nor is idempotent.


class _App(faust.App):
    # For the consumer.
    settings: WorkerSettings
    partitions: Mapping[int, Partition]
    channel_of_agent: Any = None

    BootStrategy = _Boot
    logger = FAUST_LOG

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
        TableManager=NoTables,
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
    )
    app.settings, app.partitions = settings, partitions
    app.transport.Consumer = TimelineConsumer
    topic = app.topic(settings.topic(timeline.TOPIC), key_serializer="raw", value_serializer="raw")

    def inbox_of(number: int) -> Inbox | None:
        return partitions[number].inbox if number in partitions else None

    @app.agent(topic, name="timeline")
    async def deliver(stream: Any) -> None:
        app.channel_of_agent = stream.channel
        await receive(stream.channel, inbox_of)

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
