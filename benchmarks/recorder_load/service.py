"""The recorder's process, from Apache Kafka to PostgreSQL, at a site of a million patients.

Each reading is another patient's, as in live traffic. It comes with an id, the ward's share of the
engine's outputs, and a closed-loop pump's command. The patients have no earlier readings.
"""

import asyncio
import random
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import cycle, islice
from pathlib import Path
from typing import Any

import orjson
from aiokafka import AIOKafkaProducer
from pydantic_settings import SettingsConfigDict

from glycostream.database import schema
from glycostream.tools import local
from glycostream_schemas import Heartbeat, topics
from glycostream_streams import timeline
from glycostream_streams.runtime.topics import TopicSettings, ensure_topics
from glycostream_streams.settings import KafkaSettings
from recorder_load.postgres import cpu_s, new_database, store_unread
from recorder_load.ward import Lot

PATIENTS = 1_000_000
PARTITIONS = 48
READINGS_PER_S = PATIENTS // 300
BACKLOG_S = 12
LIVE_S = 12
TICKS_PER_S = 4
PATIENCE_S = 600

Tick = dict[tuple[str, int], list[bytes]]  # What is sent together, by topic and partition.

_ADMIT = f"""
    INSERT INTO glycostream.patients (patient_id, status, timezone)
    SELECT 'patient-' || lpad(n::text, 7, '0'), 'admitted', 'UTC'
    FROM generate_series(0, {PATIENTS - 1}) n;
    ANALYZE glycostream.patients"""
_WRITTEN = "SELECT coalesce(sum(next_offset), 0) FROM glycostream.positions"
_STORED = """SELECT (SELECT count(*) FROM ward.readings), (SELECT count(*) FROM ward.doses),
    (SELECT count(*) FROM glycostream.forecasts)"""


class _OwnBroker(KafkaSettings, TopicSettings):
    """The benchmark's own broker, whatever the shell names."""

    model_config = SettingsConfigDict(env_prefix="GLYCOSTREAM_BENCH_")


def measure(server: local.Server, lots: list[Lot], folder: Path) -> dict[str, Any]:
    """Work off a backlog, and then follow live traffic while the hourly round is under way."""
    url, ticks = new_database(server, "site"), _ticks(lots)
    backlog, live = (list(islice(ticks, seconds * TICKS_PER_S)) for seconds in (BACKLOG_S, LIVE_S))
    per_tick = READINGS_PER_S // TICKS_PER_S
    readings = per_tick * len(backlog)
    _, baseline_cpu = store_unread(server, ([v for vs in t.values() for v in vs] for t in backlog))
    with schema.connect(url) as connection, local.apache_kafka(folder) as kafka:
        connection.execute(_ADMIT)
        ensure_topics(_OwnBroker(kafka_brokers=kafka.address, partitions=PARTITIONS))
        env = {"GLYCOSTREAM_KAFKA_BROKERS": kafka.address, "GLYCOSTREAM_DATABASE_URL": url}
        with local.ServiceProcess("recorder", env, folder) as recorder:

            def until_written(sent: list[Tick], before: tuple[float, float]) -> tuple[float, ...]:
                records = sum(len(values) for tick in sent for values in tick.values())
                recorder.wait_until(
                    lambda: connection.execute(_WRITTEN).fetchall()[0][0] >= records, PATIENCE_S
                )
                return cpu_s(recorder) - before[0], cpu_s(server) - before[1]

            recorder.wait_ready().pause()
            asyncio.run(_send(kafka.address, backlog, is_live=False))
            before, began = (cpu_s(recorder), cpu_s(server)), time.perf_counter()
            recorder.resume()
            own, theirs = until_written(backlog, before)
            backlog_s = time.perf_counter() - began

            before, began = (cpu_s(recorder), cpu_s(server)), time.perf_counter()
            last_sent = asyncio.run(_send(kafka.address, live, is_live=True))
            live_own, live_theirs = until_written(backlog + live, before)
            ended = time.perf_counter()
        [stored] = connection.execute(_STORED).fetchall()
    if set(stored) != {per_tick * len(backlog + live)}:
        raise RuntimeError(f"the recorder stored {stored} readings, doses and forecasts")
    return {
        "patients": PATIENTS,
        "readings_per_s": round(readings / backlog_s),
        "readings_per_cpu_s": round(readings / (own + theirs)),
        "cpu_us": {"recorder": round(1e6 * own / readings)}
        | {"postgres": round(1e6 * theirs / readings)},
        "cpu_over_baseline": round((own + theirs) / baseline_cpu, 1),
        "live": {
            "readings_per_s": round(per_tick * len(live) / (last_sent - began)),
            "behind_at_end_s": round(ended - last_sent, 2),
            "cores": {"recorder": round(live_own / (ended - began), 2)}
            | {"postgres": round(live_theirs / (ended - began), 2)},
        },
    }


def _outputs_by_reading(lots: list[Lot]) -> Iterator[list[tuple[str, bytes]]]:
    """Give each forecast with its share of the other outputs, spread evenly."""
    outputs = [output for lot in lots for output in lot.outputs]
    forecasts = [output for output in outputs if output[0] == topics.FORECASTS]
    others = [output for output in outputs if output[0] != topics.FORECASTS]
    random.Random(0).shuffle(others)
    share = len(others) / len(forecasts)
    for number, forecast in enumerate(forecasts):
        yield [forecast, *others[int(number * share) : int((number + 1) * share)]]


def _ticks(lots: list[Lot]) -> Iterator[Tick]:
    chance, outputs = random.Random(0), cycle(_outputs_by_reading(lots))
    numbers = iter(chance.sample(range(PATIENTS), READINGS_PER_S * (BACKLOG_S + LIVE_S)))
    at_ms = 1000 * int(time.time())
    at, command = datetime.fromtimestamp(at_ms / 1000, UTC), {"units_per_hour": 0.8}
    while True:
        tick: Tick = defaultdict(list)
        entries = defaultdict(list)
        for number in islice(numbers, READINGS_PER_S // TICKS_PER_S):
            id = f"patient-{number:07}"
            partition = timeline.partition_for(id, PARTITIONS)
            first, second = (chance.randbytes(12).hex() for _ in range(2))
            detail = command | {"duration_min": 30}
            entries[partition] += [
                timeline.Entry("glucose", id, at_ms, at_ms, first, 120.0, sensor="cgm"),
                timeline.Entry("temp_basal", id, at_ms, at_ms, second, detail=detail),
            ]
            for topic, payload in next(outputs):
                own = {"patient_id": id, "at": at, "id": chance.randbytes(16).hex()}
                own |= {"alert_id": first} if topic == topics.ALERTS else {}
                tick[topic, partition].append(orjson.dumps(orjson.loads(payload) | own))
        for partition, theirs in entries.items():
            tick[timeline.TOPIC, partition].append(timeline.encode(timeline.Record(theirs)))
        yield tick


async def _send(broker: str, ticks: list[Tick], is_live: bool) -> float:
    """Send at once, or on the real clock with heartbeats. Gives when the last was confirmed."""
    async with AIOKafkaProducer(bootstrap_servers=broker, max_batch_size=2**19) as producer:
        began = time.perf_counter()
        for number, tick in enumerate(ticks):
            if is_live:
                await asyncio.sleep(began + (number + 1) / TICKS_PER_S - time.perf_counter())
                tick = tick | (_heartbeats() if number % (5 * TICKS_PER_S) == 0 else {})
            sent = []
            for (topic, partition), values in tick.items():
                batch = producer.create_batch()
                for value in values:
                    batch.append(key=b"key", value=value, timestamp=None)
                sent.append(await producer.send_batch(batch, topic, partition=partition))
            await asyncio.gather(*sent)
        return time.perf_counter()


def _heartbeats() -> Tick:
    now = datetime.now(UTC)
    beats = (
        Heartbeat(id="h", at=now, partition=n, partitions=PARTITIONS, lag_s=0, published_at=now)
        for n in range(PARTITIONS)
    )
    return {(topics.HEARTBEATS, b.partition): [b.model_dump_json().encode()] for b in beats}
