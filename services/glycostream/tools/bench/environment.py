"""The programs under test, and the instruments on them."""

import asyncio
import os
import secrets
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Final

import psutil
from confluent_kafka import Consumer, KafkaError
from confluent_kafka import TopicPartition as Place
from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from pydantic_settings import SettingsConfigDict
from redis.asyncio import Redis

from glycostream.tools import local
from glycostream_streams import timeline
from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.runtime.topics import Layout, TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings
from glycostream_streams.store.position import TimelinePosition
from glycostream_streams.store.states import StateStore

PARTITIONS: Final = 12
PATIENCE_S: Final = 1800
_SEEDED_TOGETHER: Final = 100
_READ_S: Final = 60

Stored = tuple[str, dict[str, bytes]]


class _Settings(KafkaSettings, TopicSettings):
    """The benchmark's own broker, whatever the shell names."""

    model_config = SettingsConfigDict(env_prefix="GLYCOSTREAM_BENCH_")


@dataclass(frozen=True)
class Pipeline:
    """Intake, the workers and their Redis."""

    settings: KafkaSettings
    intake: local.ServiceProcess
    workers: list[local.ServiceProcess]
    redis: local.Server

    @property
    def worker(self) -> local.ServiceProcess:
        """The first worker."""
        return self.workers[0]

    def cpu_s(self) -> dict[str, float]:
        """Give the CPU time that each has used, the workers together."""
        worker = sum(cpu_s(each) for each in self.workers)
        return {"intake": cpu_s(self.intake), "worker": worker, "redis": cpu_s(self.redis)}

    def is_ready(self) -> bool:
        """Whether each worker has its models, and has loaded its share of the partitions."""
        for worker in self.workers:
            worker.check()
            gauges = {
                sample.name: sample.value
                for family in text_string_to_metric_families(worker.probe("/metrics")[1])
                for sample in family.samples
            }
            share = gauges.get("glycostream_worker_partitions") == PARTITIONS // len(self.workers)
            if not (share and gauges.get("glycostream_worker_models_loaded")):
                return False
        return all(worker.probe("/readyz")[0] == 200 for worker in self.workers)

    def stored_until_ms(self) -> int:
        """Give the time up to which every partition's state is in Redis."""

        async def read() -> int:
            async with Redis.from_url(self.redis.url) as redis:
                prefix = self.settings.topic_prefix
                found = [await StateStore(redis, prefix, n).position() for n in range(PARTITIONS)]
            return min(position.clock_ms if position else 0 for position in found)

        return asyncio.run(read())


@dataclass(frozen=True)
class BenchEnvironment:
    """One Apache Kafka, a folder for logs, and a client that counts records."""

    broker: str
    folder: Path
    watcher: KafkaConsumer

    @contextmanager
    def pipeline(
        self, states: Iterable[Stored], clock_ms: int, clock: str, workers: int = 1
    ) -> Iterator[Pipeline]:
        """Run the real services on new topics, with these patients already in Redis."""
        prefix = f"bench-{secrets.token_hex(4)}."
        settings = _Settings(kafka_brokers=self.broker, topic_prefix=prefix, partitions=PARTITIONS)
        layout = ensure_topics(settings)
        with ExitStack() as stack:
            redis = stack.enter_context(local.redis_server(self.folder))
            asyncio.run(_seed(redis.url, prefix, layout, states, clock_ms))
            env = {
                "GLYCOSTREAM_KAFKA_BROKERS": self.broker,
                "GLYCOSTREAM_TOPIC_PREFIX": prefix,
                "GLYCOSTREAM_REDIS_URL": redis.url,
                "GLYCOSTREAM_CLOCK": clock,
            }
            intake = stack.enter_context(local.ServiceProcess("intake", env, self.folder))
            started = [
                stack.enter_context(local.ServiceProcess("worker", env, self.folder))
                for _ in range(workers)
            ]
            pipeline = Pipeline(settings, intake.wait_ready(), started, redis)
            pipeline.worker.wait_until(pipeline.is_ready, PATIENCE_S)
            yield pipeline

    @contextmanager
    def baseline(self, name: str) -> Iterator[tuple[str, list[local.Process]]]:
        """Run a baseline on new topics. Gives their stem, and the processes whose CPU counts."""
        stem = f"{name}-{secrets.token_hex(4)}"
        with KafkaAdminClient(bootstrap_servers=self.broker) as admin:
            shape = {"num_partitions": PARTITIONS, "replication_factor": 1}
            admin.create_topics({f"{stem}.{end}": shape for end in ("in", "out")})
            admin.wait_for_topics([f"{stem}.in", f"{stem}.out"])
        # Quix Streams and Faust take brokers and more from variables of their own.
        env = {key: os.environ[key] for key in ("PATH", "HOME", "PYTHONPATH") if key in os.environ}
        env |= {"BROKER": self.broker, "NAME": stem, "OMP_NUM_THREADS": "1"}
        with ExitStack() as stack:
            stores = []
            if name == "direct":
                stores.append(stack.enter_context(local.redis_server(self.folder)))
                env["REDIS_URL"] = stores[0].url
            command = [sys.executable, "-m", f"glycostream_baselines.{name}"]
            app = local.Process(
                name, command, self.folder / f"{stem}.log", env=env, cwd=self.folder
            )
            yield stem, [stack.enter_context(app), *stores]

    def ends(self, topic: str) -> list[int]:
        """Give the offset at which each partition of a topic ends."""
        places = [TopicPartition(topic, number) for number in range(PARTITIONS)]
        ends = self.watcher.end_offsets(places)
        return [int(ends[place]) for place in places]

    def records(self, topic: str) -> int:
        """Count what has been published to a topic."""
        return sum(self.ends(topic))

    def read(self, topic: str, starts: list[int]) -> Iterator[tuple[bytes, bytes]]:
        """Give the key and value of each record from these offsets on. Raises LocalError."""
        options = {"group.id": "bench", "enable.auto.commit": False, "enable.partition.eof": True}
        options["fetch.wait.max.ms"] = options["fetch.queue.backoff.ms"] = 10
        with closing(Consumer({"bootstrap.servers": self.broker, **options})) as consumer:
            consumer.assign([Place(topic, number, start) for number, start in enumerate(starts)])
            ended: set[int | None] = set()
            while len(ended) < len(starts):
                if (message := consumer.poll(_READ_S)) is None:
                    raise local.LocalError(f"Kafka gave nothing from {topic} for {_READ_S} s")
                if (error := message.error()) is None:
                    yield message.key() or b"", message.value() or b""
                elif error.code() == KafkaError._PARTITION_EOF:
                    ended.add(message.partition())

    def wait_for_records(self, topic: str, count: int, source: local.Process) -> None:
        """Wait until `source` has published so many. Raises LocalError if it publishes more."""
        source.wait_until(lambda: self.records(topic) >= count, PATIENCE_S)
        if (found := self.records(topic)) != count:
            raise local.LocalError(f"{source.name} published {found} for {count} readings")


def cpu_s(process: local.Process) -> float:
    """Give the user and system time of all of a process's threads."""
    times = psutil.Process(process.pid).cpu_times()
    return float(times.user + times.system)


def resident_mb(process: local.Process) -> float:
    """Give a process's resident memory."""
    return float(psutil.Process(process.pid).memory_info().rss / 1e6)


async def _seed(
    url: str, prefix: str, layout: Layout, states: Iterable[Stored], clock_ms: int
) -> None:
    by_partition: dict[int, list[Stored]] = defaultdict(list)
    for state in states:
        by_partition[timeline.partition_for(state[0], PARTITIONS)].append(state)
    async with Redis.from_url(url) as redis:
        for number, members in by_partition.items():
            store = StateStore(redis, prefix, number)
            await store.claim()
            await store.write({}, None, afresh=True)
            waiting = iter(members)
            while lot := list(islice(waiting, _SEEDED_TOGETHER)):
                await store.write({name: {REPLACE_ALL: None, **f} for name, f in lot}, None)
            position = TimelinePosition(
                layout.ids[timeline.TOPIC], PARTITIONS, 0, clock_ms, {}, len(members)
            )
            await store.write({}, position)
