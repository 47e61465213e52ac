"""What one `glycostream intake` can take: python benchmarks/intake_rate.py

A million patients each send a reading and a temporary basal every five minutes, on the real clock.
Nearly every event has a Kafka batch and a time of its own, which is the costliest case. The first
part gives intake's share of a core at that pace. The second gives its highest rate, on a backlog,
beside a forwarder that parses each event and sends it on with aiokafka.
"""

import argparse
import asyncio
import random
import secrets
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from kafka.errors import KafkaError
from prometheus_client.parser import text_string_to_metric_families

from glycostream.tools import local
from glycostream.tools.local.reaper import temporary_folder
from glycostream.tools.topic_reader import TopicReader
from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.intake.outbox import HIGHEST_LOW_LIMIT_MG_DL
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Message, Publisher, acknowledged
from glycostream_streams.runtime.topics import ALL, TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings

INTERVAL_S = 300
TURN_S = 0.02
PATIENCE_S = 300
JAVA_OPTIONS = ("-Xmx1g", "-XX:+UseSerialGC")
INPUTS = (topics.CGM_READINGS, topics.PUMP_EVENTS)

Offsets = dict[TopicPartition, int]


class _Settings(KafkaSettings, TopicSettings):
    pass


class Figures(NamedTuple):
    events: int
    on_timeline: int
    live_per_s: float  # Readings, as are all rates here.
    core_pct: float
    low_delays_ms: list[float]  # Median and p99, from the input's append to intake's send.
    highest_per_s: float
    per_cpu_s: float
    forwarder_per_cpu_s: float
    resident_mb: list[float]  # Before and after the live part, and after the backlog.


class _Sender:
    """Sends each patient's events in turn."""

    def __init__(self, settings: _Settings, patients: int) -> None:
        self.readings = 0
        self._settings, self._patients, self._chance = settings, patients, random.Random(0)

    async def send(self, seconds: float, is_paced: bool) -> int:
        """Send so many seconds' events, and count the readings."""
        publisher, first = Publisher(self._settings, Health()), self.readings
        began = time.monotonic()
        for turn in range(1, round(seconds / TURN_S) + 1):
            batches: dict[tuple[str, int], list[Message]] = defaultdict(list)
            while self.readings - first < turn * TURN_S * self._patients / INTERVAL_S:
                self._add_patient(batches)
            sends = [publisher.send(*place, each) for place, each in batches.items()]
            if is_paced:
                await asyncio.sleep(began + turn * TURN_S - time.monotonic())
            else:
                await acknowledged(sends)  # Or the turns would share batches.
        await acknowledged(publisher.unacknowledged())
        await publisher.close()
        return self.readings - first

    def _add_patient(self, batches: dict[tuple[str, int], list[Message]]) -> None:
        patient_id, chance = f"patient-{self.readings % self._patients:07d}", self._chance
        partition = chance.randrange(self._settings.partitions)
        mg_dl = round(chance.lognormvariate(4.95, 0.35))
        reading = {"type": "glucose", "value": min(mg_dl, 400), "unit": "mg/dL"}
        rate = {"type": "temp_basal", "units_per_hour": 0.85, "duration_min": 30}
        for topic, fields in zip(INPUTS, (reading, rate), strict=True):
            at = datetime.now(UTC) - timedelta(seconds=30 * chance.random())
            payload = orjson.dumps(fields | {"patient_id": patient_id, "at": at, "source": "loop"})
            batches[topic, partition].append((patient_id.encode(), payload, ()))
        self.readings += 1


def _wait_routed(intake: local.ServiceProcess, events: int) -> None:
    def routed() -> float:
        families = text_string_to_metric_families(intake.probe("/metrics")[1])
        return sum(f.samples[0].value for f in families if f.name == "glycostream_intake_events")

    deadline = time.monotonic() + PATIENCE_S
    while routed() < events:  # `wait_until` looks too seldom to time a backlog.
        if not intake.running or time.monotonic() > deadline:
            raise SystemExit(f"intake did not route every event:\n{intake.log()}")
        time.sleep(0.05)


def _ends(settings: _Settings, *names: str) -> Offsets:
    with TopicReader(settings, names) as reader:
        return {TopicPartition(*place): offset for place, offset in reader.ends().items()}


def _is_served(settings: _Settings) -> bool:
    """A broker lists new partitions long before it has made the logs of thousands."""
    with suppress(KafkaError):
        return bool(_ends(settings, *ALL))
    return False


async def _read(settings: _Settings, starts: Offsets, count: int) -> AsyncIterator[list[Any]]:
    async with AIOKafkaConsumer(bootstrap_servers=settings.kafka_brokers) as consumer:
        consumer.assign(list(starts))
        for place, offset in starts.items():
            consumer.seek(place, offset)
        while count > 0:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                count -= len(records)
                yield records


async def _forward(settings: _Settings, starts: Offsets, events: int) -> float:
    """Give the CPU time that the baseline takes for these events."""
    out, began = settings.topic(topics.FORECASTS), time.process_time()
    async with AIOKafkaProducer(bootstrap_servers=settings.kafka_brokers, acks="all") as producer:
        async for records in _read(settings, starts, events):
            for record in records:
                patient_id = orjson.loads(record.value)["patient_id"]
                partition = timeline.partition_for(patient_id, settings.partitions)
                await producer.send(out, record.value, partition=partition)
    return time.process_time() - began


async def _check_timeline(settings: _Settings, live_ms: range) -> tuple[int, list[float]]:
    """Count the entries, and give the median and p99 delay of live readings that could be low."""
    count, delays_ms, ends = 0, [], _ends(settings, timeline.TOPIC)
    async for records in _read(settings, dict.fromkeys(ends, 0), sum(ends.values())):
        for record in records:
            for entry in timeline.decode(record.value).entries:
                count += 1
                if (
                    0 < (entry.mg_dl or 0) <= HIGHEST_LOW_LIMIT_MG_DL
                    and entry.received_ms in live_ms
                ):
                    delays_ms.append(record.timestamp - entry.received_ms)
    return count, np.percentile(delays_ms, [50, 99]).tolist()


def measure(broker: str, folder: Path, patients: int, partitions: int, seconds: float) -> Figures:
    """Run both parts on new topics, each with so many seconds' events."""
    prefix = f"bench-{secrets.token_hex(4)}."
    settings = _Settings(kafka_brokers=broker, topic_prefix=prefix, partitions=partitions)
    ensure_topics(settings, PATIENCE_S)
    local.wait_for(lambda: _is_served(settings), PATIENCE_S, "the new partitions")
    sender = _Sender(settings, patients)
    env = {
        "GLYCOSTREAM_KAFKA_BROKERS": broker,
        "GLYCOSTREAM_TOPIC_PREFIX": prefix,
        "GLYCOSTREAM_SESSION_TIMEOUT_S": "300",  # It is paused while the backlog is written.
    }
    with local.ServiceProcess("intake", env, folder) as intake:
        process, resident_mb = psutil.Process(intake.wait_ready(PATIENCE_S).pid), []

        def note_once_routed() -> tuple[float, float]:
            _wait_routed(intake, 2 * sender.readings)
            resident_mb.append(process.memory_info().rss / 1e6)
            return time.time(), sum(process.cpu_times()[:2])

        asyncio.run(sender.send(seconds / 2, is_paced=True))  # Warms Java up.
        began, began_cpu_s = note_once_routed()
        live = asyncio.run(sender.send(seconds, is_paced=True))
        sent_s, live_cpu_s = time.time() - began, sum(process.cpu_times()[:2]) - began_cpu_s
        ended, ended_cpu_s = note_once_routed()

        starts = _ends(settings, *INPUTS)
        process.suspend()
        backlog = asyncio.run(sender.send(2 * seconds, is_paced=False))
        resumed = time.time()
        process.resume()
        done, done_cpu_s = note_once_routed()
        intake.stop()
    live_ms = range(int(1000 * began), int(1000 * ended))
    on_timeline, delays_ms = asyncio.run(_check_timeline(settings, live_ms))
    return Figures(
        events=2 * sender.readings,
        on_timeline=on_timeline,
        live_per_s=live / sent_s,
        core_pct=100 * live_cpu_s / sent_s,
        low_delays_ms=delays_ms,
        highest_per_s=backlog / (done - resumed),
        per_cpu_s=backlog / max(done_cpu_s - ended_cpu_s, 0.01),  # The kernel counts hundredths.
        forwarder_per_cpu_s=backlog / asyncio.run(_forward(settings, starts, 2 * backlog)),
        resident_mb=resident_mb,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1_000_000)
    parser.add_argument("--partitions", type=int, default=240, help="of each topic")
    parser.add_argument("--seconds", type=float, default=10, help="the length of the live part")
    given = parser.parse_args()
    with (
        temporary_folder() as folder,
        local.apache_kafka(folder, java_options=JAVA_OPTIONS) as broker,
    ):
        found = measure(broker.address, folder, given.patients, given.partitions, given.seconds)
    median, p99 = found.low_delays_ms
    print(
        f"Live: {found.live_per_s:,.0f} readings a second, each with a temporary basal, "
        f"take {found.core_pct:.1f}% of a core\n"
        f"  a reading that could be low is sent on in {median:.0f} ms, p99 {p99:.0f} ms\n"
        f"Backlog: {found.highest_per_s:,.0f} readings a second\n"
        f"  {found.per_cpu_s:,.0f} a CPU-second, "
        f"{found.per_cpu_s / found.forwarder_per_cpu_s:.1f} times the forwarder's "
        f"{found.forwarder_per_cpu_s:,.0f}\n"
        "Memory before and after the live part, and after the backlog: "
        f"{', '.join(f'{each:.0f}' for each in found.resident_mb)} MB\n"
        f"{found.events:,} events sent, {found.on_timeline:,} on the timeline"
    )
    if found.on_timeline != found.events:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
