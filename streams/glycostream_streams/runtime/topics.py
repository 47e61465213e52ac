"""Creates the topics that are missing, and checks those that exist."""

import asyncio
import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Final, NamedTuple

from kafka import KafkaAdminClient
from kafka import errors as kafka_errors
from pydantic import Field

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.settings import KafkaSettings, Settings

SNAPSHOTS: Final = "patient.snapshots"
DELIVERIES: Final = "pager.deliveries"
BY_PATIENT: Final = (topics.FORECASTS, topics.NIGHTLY, topics.EXPLANATIONS, topics.ALERTS)
_ALIGNED: Final = (*BY_PATIENT, topics.HEARTBEATS, SNAPSHOTS)
_SINGLE: Final = (topics.REJECTED, DELIVERIES)
ALL: Final = (timeline.TOPIC, *_ALIGNED, *topics.INPUTS, *_SINGLE)

_HOUR_MS: Final = 3_600_000
_ATTEMPT_MS: Final = 5000
_WATCH_EVERY_S: Final = 30
_NOT_ALLOWED: Final = (
    kafka_errors.AuthorizationError,
    kafka_errors.PolicyViolationError,
    kafka_errors.InvalidTopicError,
    kafka_errors.InvalidConfigurationError,
)

log = logging.getLogger(__name__)


class TopicSettings(Settings):
    """How missing topics are created. Topics that exist are never altered."""

    partitions: int = Field(
        default=12, ge=1, le=4096, description="For new topics; the most workers that can share."
    )
    replication_factor: int | None = Field(
        default=None, ge=1, description="For new topics. By default 3, or as many as are up."
    )
    retention_hours: int = Field(
        default=168, ge=24, description="How long new topics keep their records."
    )


class Layout(NamedTuple):
    """The topics as the broker has them, by their names without the site's prefix."""

    partition_counts: dict[str, int]
    ids: dict[str, str]  # Changes when a topic is deleted and made again; "" where not reported.

    @property
    def partitions(self) -> int:
        """The count that `timeline.partition_for` takes.

        It is that of the snapshots: if it followed partitions added to the timeline, patients
        would move away from their state.
        """
        return self.partition_counts[SNAPSHOTS]

    def of(self, name: str) -> tuple[int, str]:
        """Give one topic's partition count and id."""
        return self.partition_counts[name], self.ids[name]


class BrokerUnavailable(ConnectionError):
    """Kafka did not answer, or its topics are not ready yet. The message is safe to log."""


def ensure_topics(settings: KafkaSettings, wait_s: float = 60) -> Layout:
    """Create what is missing, trying for `wait_s`. Raises BrokerUnavailable or Refusal.

    Settings that are not also TopicSettings are completed from the environment.
    """
    wanted = settings if isinstance(settings, TopicSettings) else TopicSettings()
    deadline = time.monotonic() + wait_s
    while True:
        try:
            with _admin(settings) as admin:
                return check_layout(_complete(admin, settings, wanted), settings)
        except _NOT_ALLOWED as error:
            raise Refusal(
                f"Kafka does not let this user create or describe the topics "
                f"({type(error).__name__}); run `glycostream setup` as one who may"
            ) from None
        except (kafka_errors.KafkaError, OSError) as error:
            if time.monotonic() >= deadline:
                raise BrokerUnavailable(
                    f"cannot use Kafka at {settings.kafka_brokers} ({type(error).__name__}); "
                    "check GLYCOSTREAM_KAFKA_BROKERS and the TLS and SASL settings"
                ) from None
        time.sleep(0.5)


async def until_changed(settings: KafkaSettings, layout: Layout, names: Sequence[str]) -> None:
    """Return once one of these topics was made again or got more partitions, or raise Refusal."""
    while True:
        await asyncio.sleep(_WATCH_EVERY_S)
        with suppress(kafka_errors.KafkaError, OSError):
            if await asyncio.to_thread(_is_unchanged, settings, layout):
                continue
            now = await asyncio.to_thread(ensure_topics, settings, 0)
            if any(now.of(name) != layout.of(name) for name in names):
                log.warning("The topics changed")
                return


def _admin(settings: KafkaSettings) -> KafkaAdminClient:
    return KafkaAdminClient(
        **kafka_python_options(settings),
        bootstrap_timeout_ms=_ATTEMPT_MS,
        request_timeout_ms=4 * _ATTEMPT_MS,
    )


def _is_unchanged(settings: KafkaSettings, layout: Layout) -> bool:
    # By name, because decoding every topic of a large cluster would hold the service up.
    with _admin(settings) as admin:
        return _describe(admin, settings, [settings.topic(name) for name in ALL]) == layout


def _complete(admin: KafkaAdminClient, settings: KafkaSettings, wanted: TopicSettings) -> Layout:
    layout = _describe(admin, settings)
    if missing := [name for name in ALL if name not in layout.ids]:
        replicas = wanted.replication_factor or min(3, len(admin.describe_cluster()["brokers"]))
        counts = layout.partition_counts
        partitions = counts.get(SNAPSHOTS) or counts.get(timeline.TOPIC, wanted.partitions)
        created = admin.create_topics(
            {
                settings.topic(name): {
                    "num_partitions": 1 if name in _SINGLE else partitions,
                    "replication_factor": replicas,
                    "configs": _configs(name, replicas, wanted),
                }
                for name in missing
            },
            raise_errors=False,
        )
        for topic in created["topics"]:
            error = kafka_errors.for_code(topic["error_code"])
            # Services start together, so another may have been first.
            if error not in (kafka_errors.NoError, kafka_errors.TopicAlreadyExistsError):
                raise error()
        admin.wait_for_topics([settings.topic(name) for name in missing])
        log.info("Created topics", extra={"topics": missing})
        layout = _describe(admin, settings)
    if len(layout.ids) < len(ALL):
        raise kafka_errors.UnknownTopicOrPartitionError
    return layout


def _describe(
    admin: KafkaAdminClient, settings: KafkaSettings, names: list[str] | None = None
) -> Layout:
    # Asking Tansu for a missing topic by name makes it create one, with the wrong settings.
    found: dict[str, Any] = {topic["name"]: topic for topic in admin.describe_topics(names)}
    layout = Layout({}, {})
    for name in ALL:
        if (topic := found.get(settings.topic(name))) and topic["partitions"]:
            layout.partition_counts[name] = len(topic["partitions"])
            layout.ids[name] = str(topic.get("topic_id") or "")
    return layout


def _configs(name: str, replicas: int, wanted: TopicSettings) -> dict[str, str]:
    configs = {"min.insync.replicas": "2"} if replicas >= 3 else {}
    if name in (SNAPSHOTS, DELIVERIES):
        # The open segment is never compacted, and a rebuild reads all of it.
        return configs | {"cleanup.policy": "compact", "segment.ms": str(_HOUR_MS)}
    if name in topics.INPUTS:
        configs["message.timestamp.type"] = "LogAppendTime"
    hours = 24 if name == topics.HEARTBEATS else wanted.retention_hours
    return configs | {"retention.ms": str(hours * _HOUR_MS), "segment.ms": str(24 * _HOUR_MS)}


def check_layout(layout: Layout, settings: KafkaSettings) -> Layout:
    """Give the layout that is used. Raises Refusal if the partition counts do not fit."""
    for name in (timeline.TOPIC, *_ALIGNED):
        if (count := layout.partition_counts[name]) < layout.partitions:
            raise Refusal(
                f"{settings.topic(name)} has {count} partitions and needs {layout.partitions}, as "
                f"{settings.topic(SNAPSHOTS)} has. See 'The partition count changed' in "
                "docs/operator/failures.md"
            )
    if layout.partition_counts[timeline.TOPIC] > layout.partitions:
        log.warning("Partitions that were added to the timeline stay unused")
    return Layout(layout.partition_counts | {timeline.TOPIC: layout.partitions}, layout.ids)
