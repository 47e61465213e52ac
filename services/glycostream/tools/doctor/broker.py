"""Checks Kafka and its topics, and changes nothing."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any, Final

from kafka import KafkaAdminClient
from kafka.admin import ConfigResource, ConfigResourceType
from kafka.errors import KafkaError

from glycostream.tools.doctor.findings import Finding, failure, ok, warning
from glycostream.tools.doctor.heartbeats import check_heartbeats
from glycostream_schemas.topics import INPUTS
from glycostream_streams import timeline
from glycostream_streams.runtime import topics
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.settings import KafkaSettings

_TIMEOUT_MS: Final = 5000
_DAY_MS: Final = 24 * 3600 * 1000


def check_kafka(settings: KafkaSettings) -> Iterator[Finding]:
    """Check the connection, each topic's partitions, replicas and retention, and the heartbeats."""
    try:
        with KafkaAdminClient(
            **kafka_python_options(settings),
            bootstrap_timeout_ms=_TIMEOUT_MS,
            request_timeout_ms=4 * _TIMEOUT_MS,
        ) as admin:
            described = {topic["name"]: topic for topic in admin.describe_topics()}
            yield ok(f"connected to {settings.kafka_brokers}")
            names = {name: settings.topic(name) for name in topics.ALL}
            if missing := [name for name in names.values() if name not in described]:
                yield failure(
                    f"missing topics: {', '.join(missing)}",
                    "run `glycostream setup`, or check GLYCOSTREAM_TOPIC_PREFIX",
                )
                return
            found = {name: described[full_name] for name, full_name in names.items()}
            layout = topics.Layout({name: len(found[name]["partitions"]) for name in found}, {})
            yield from _counts(layout, settings)
            yield from _replicas([each for topic in found.values() for each in topic["partitions"]])
            yield from _configs(admin, names)
        yield from check_heartbeats(settings, layout.partitions)
    except Refusal as refusal:
        yield failure("cannot set up TLS", str(refusal))
    except (KafkaError, OSError, ValueError) as error:
        yield failure(
            f"cannot use {settings.kafka_brokers} ({type(error).__name__})",
            "check GLYCOSTREAM_KAFKA_BROKERS, the TLS and SASL settings, and that the addresses "
            "which the brokers advertise can be reached from here",
        )


def _counts(layout: topics.Layout, settings: KafkaSettings) -> Iterator[Finding]:
    try:
        topics.check_layout(layout, settings)
        yield ok(
            f"{len(topics.ALL)} topics; up to {layout.partitions} workers can share the timeline"
        )
    except Refusal as refusal:
        yield failure("the partition counts do not fit together", str(refusal))
    if (unused := layout.partition_counts[timeline.TOPIC] - layout.partitions) > 0:
        yield warning(
            f"{unused} partitions were added to the timeline, and stay unused",
            "see 'The partition count changed' in docs/operator/failures.md",
        )


def _replicas(partitions: list[dict[str, Any]]) -> Iterator[Finding]:
    if leaderless := sum(each["leader_id"] < 0 for each in partitions):
        yield failure(f"{leaderless} partitions have no leader", "start the brokers that are down")
    if min(len(each["isr_nodes"]) for each in partitions) < 2:
        yield warning(
            "some partitions have one replica in sync, so losing a broker stops the alerts",
            "for a ward, run three brokers and keep three replicas",
        )


def _configs(admin: KafkaAdminClient, names: Mapping[str, str]) -> Iterator[Finding]:
    resources = [ConfigResource(ConfigResourceType.TOPIC, name) for name in names.values()]
    described = admin.describe_configs(resources, config_filter="all").get("topic", {})
    faults: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, full_name in names.items():
        config = {key: entry["value"] for key, entry in described.get(full_name, {}).items()}
        for fault in _faults(name, config):
            faults[fault].append(full_name)
    for (fact, fix), affected in faults.items():
        yield warning(f"{', '.join(affected)}: {fact}", fix)
    if not faults:
        yield ok("retention, compaction and timestamps are as the services need")


def _faults(name: str, config: Mapping[str, str]) -> Iterator[tuple[str, str]]:
    if "cleanup.policy" not in config:
        yield "the configuration cannot be read", "let this user describe the topics' configs"
    elif name in (topics.SNAPSHOTS, topics.DELIVERIES):
        if config["cleanup.policy"] != "compact":
            yield (
                "old state expires, and would be missed after a restart",
                "set cleanup.policy=compact",
            )
    elif "compact" in config["cleanup.policy"]:
        yield "compaction drops all but a patient's last record", "set cleanup.policy=delete"
    elif 0 <= int(config.get("retention.ms") or -1) < _DAY_MS:
        yield "records are kept for under 24 hours", f"set retention.ms to {_DAY_MS} or more"
    elif int(config.get("retention.bytes") or -1) >= 0:
        yield "a size limit can drop records before they are read", "set retention.bytes=-1"
    if name in INPUTS and config.get("message.timestamp.type") == "CreateTime":
        yield (
            "readings that wait out an outage of intake will count as history",
            "set message.timestamp.type=LogAppendTime",
        )
