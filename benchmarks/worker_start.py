"""How long a worker's start takes: python benchmarks/worker_start.py

Intake runs on the real clock, with Apache Kafka and Redis. Each start follows a worker's orderly
stop. With the kernels compiled, it is timed until /readyz says ok. With an empty cache it is also
timed until an urgent low, sent at the start, is on the `alerts` topic.
"""

import argparse
import json
import statistics
import sys
import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import psutil
from kafka import KafkaConsumer, KafkaProducer, TopicPartition

from glycostream.tools import local
from glycostream.tools.local.reaper import temporary_folder
from glycostream_schemas import topics
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.worker.models import prepare_models
from glycostream_streams.worker.settings import WorkerSettings

PATIENCE_S = 1800
STORED_HOURS = 24


class Site:
    """Sends events, and starts workers."""

    def __init__(self, broker: str, redis_url: str, folder: Path, python: str) -> None:
        self._folder, self._python = folder, python
        self._env = {"GLYCOSTREAM_KAFKA_BROKERS": broker, "GLYCOSTREAM_REDIS_URL": redis_url}
        settings = WorkerSettings.model_validate({"kafka_brokers": broker, "redis_url": redis_url})
        prepare_models(settings)
        partitions = range(ensure_topics(settings).partitions)
        self.producer = KafkaProducer(bootstrap_servers=broker, linger_ms=20)
        self._alerts = KafkaConsumer(bootstrap_servers=broker, auto_offset_reset="earliest")
        self._alerts.assign([TopicPartition(topics.ALERTS, each) for each in partitions])

    def close(self) -> None:
        self.producer.close()
        self._alerts.close()

    def service(self, name: str, **env: str) -> local.ServiceProcess:
        service = local.ServiceProcess(name, self._env | env, self._folder)
        service.command = [self._python, *service.command[1:]]
        return service

    def send(self, topic: str, kind: str, patient_id: str, at: datetime, **fields: object) -> None:
        event = {"type": kind, "patient_id": patient_id, "at": at.isoformat(), **fields}
        self.producer.send(topic, json.dumps(event).encode(), patient_id.encode())

    def send_low(self, patient_id: str) -> None:
        self.send(
            topics.CGM_READINGS, "glucose", patient_id, datetime.now(UTC), value=45, unit="mg/dL"
        )
        self.producer.flush()

    def has_urgent_low(self, patient_id: str) -> bool:
        records = (each for batch in self._alerts.poll(20).values() for each in batch)
        alerts = [json.loads(each.value) for each in records]
        return (patient_id, "urgent_low") in {(a["patient_id"], a["kind"]) for a in alerts}


def store_patients(site: Site, count: int) -> None:
    """Give each a day of readings and three boluses, and have a worker store them."""
    now = datetime.now(UTC)
    with site.service("worker") as worker:
        seconds_until(lambda: is_ready(worker), time.monotonic())
        for step in range(12 * STORED_HOURS, 0, -1):
            at = now - timedelta(minutes=5 * step)
            for name in (f"patient-{number}" for number in range(count)):
                site.send(
                    topics.CGM_READINGS, "glucose", name, at, value=120 + step % 9, unit="mg/dL"
                )
                if step % 96 == 0:
                    site.send(topics.PUMP_EVENTS, "bolus", name, at, units=4)
        for number in range(50):  # So that there is one behind the others on every partition.
            site.send_low(f"last-{number}")
            seconds_until(lambda n=number: site.has_urgent_low(f"last-{n}"), time.monotonic())
        worker.stop()


def is_ready(worker: local.ServiceProcess) -> bool:
    worker.check()
    return worker.probe("/readyz")[0] == 200


def seconds_until(condition: Callable[[], bool], began: float) -> float:
    while not condition():
        if time.monotonic() > began + PATIENCE_S:
            sys.exit("The worker did not get there")
        time.sleep(0.03)
    return time.monotonic() - began


def cpu_s(worker: local.ServiceProcess) -> float:
    """Give the worker's own CPU time, without its compiler's."""
    return float(sum(psutil.Process(worker.pid).cpu_times()[:2]))


def time_compiled_starts(site: Site, rounds: int) -> None:
    walls, cpus = [], []
    for _ in range(rounds):
        began = time.monotonic()
        with site.service("worker") as worker:
            walls.append(seconds_until(lambda: is_ready(worker), began))
            cpus.append(cpu_s(worker))
            worker.stop()
    print(
        f"Compiled: ready after {statistics.median(walls):.1f} s ({min(walls):.1f} to "
        f"{max(walls):.1f}), with {statistics.median(cpus):.1f} s of CPU"
    )


def time_empty_cache(site: Site, cache: Path) -> None:
    began = time.monotonic()
    with site.service("worker", NUMBA_CACHE_DIR=str(cache)) as worker:
        site.send_low("first")
        first_s = seconds_until(lambda: site.has_urgent_low("first"), began)
        print(f"Empty cache: urgent low after {first_s:.1f} s, with {cpu_s(worker):.1f} s of CPU")
        delays = []
        while not is_ready(worker):
            sent, name = time.monotonic(), f"later-{len(delays)}"
            site.send_low(name)
            delays.append(seconds_until(lambda name=name: site.has_urgent_low(name), sent))
            time.sleep(0.5)
        print(f"Empty cache: ready after {time.monotonic() - began:.0f} s")
        if delays:
            print(
                f"Empty cache: {len(delays)} lows meanwhile took {statistics.median(delays):.2f} s "
                f"at the median, and {max(delays):.2f} s at most"
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=1000, help="stored before the starts")
    parser.add_argument("--rounds", type=int, default=5, help="starts with the kernels compiled")
    parser.add_argument("--no-empty-cache", action="store_true", help="leave that start out")
    parser.add_argument("--python", default=sys.executable, help="of the installation to time")
    options = parser.parse_args()
    with (
        temporary_folder() as folder,
        local.apache_kafka(folder) as broker,
        local.redis_server(folder) as redis,
        closing(Site(broker.address, redis.url, folder, options.python)) as site,
        site.service("intake"),
    ):
        store_patients(site, options.patients)
        print(f"{options.patients:,} stored patients, load average {psutil.getloadavg()[0]:.1f}")
        time_compiled_starts(site, options.rounds)
        if not options.no_empty_cache:
            time_empty_cache(site, folder / "empty")


if __name__ == "__main__":
    main()
