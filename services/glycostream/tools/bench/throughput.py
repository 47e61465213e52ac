"""CPU for each reading, from input topic to published forecast, while working off a backlog."""

from collections.abc import Iterable
from typing import Any, Final

import orjson
from confluent_kafka import Producer
from redis import Redis

from glycostream.tools.bench.environment import (
    PATIENCE_S,
    BenchEnvironment,
    Pipeline,
    cpu_s,
    resident_mb,
)
from glycostream.tools.bench.periodic_work import PeriodicWork
from glycostream.tools.bench.population import Population, TimedEvent
from glycostream_schemas import topics
from glycostream_streams.intake.simulated import Feed
from glycostream_streams.runtime.topics import SNAPSHOTS

# One reading each, not measured: a restored patient's first one re-runs a day of the ODEs.
WARM_UP_MIN: Final = 5
# The slower baselines take the events of this many patients at most.
_MOST_PATIENTS: Final = {"faust_forwarder": 4800, "quix_ar2": 10_000, "direct": 96}
BASELINES: Final = tuple(_MOST_PATIENTS)


def of_pipeline(
    bench: BenchEnvironment, population: Population, patients: int, minutes: int, workers: int = 1
) -> dict[str, Any]:
    """Measure intake, the workers and Redis, on the simulated clock."""
    states = ((name, original.fields) for name, original in population.patients(patients))
    with (
        bench.pipeline(states, population.start_ms - 1, "simulated", workers) as pipeline,
        Feed(pipeline.settings) as feed,
    ):

        def work_off(first_min: int, last_min: int) -> int:
            arrivals = population.arrivals(patients, first_min, last_min)
            return run_through(
                pipeline, feed, arrivals, population.start_ms + last_min * 60_000 - 1
            )

        warm_up = work_off(0, WARM_UP_MIN)
        periodic = PeriodicWork(bench, pipeline)
        before = pipeline.cpu_s()
        readings = work_off(WARM_UP_MIN, WARM_UP_MIN + minutes)
        periodic.wait_for_snapshots()
        used = {name: seconds - before[name] for name, seconds in pipeline.cpu_s().items()}
        forecasts = pipeline.settings.topic(topics.FORECASTS)
        bench.wait_for_records(forecasts, warm_up + readings, pipeline.worker)
        with Redis.from_url(pipeline.redis.url) as redis:
            memory: Any = redis.info("memory")
        nights_due = population.evenings(patients, WARM_UP_MIN, WARM_UP_MIN + minutes)
        return _figures(patients, readings, used) | {
            "nights": bench.records(pipeline.settings.topic(topics.NIGHTLY)),
            "snapshots": bench.records(pipeline.settings.topic(SNAPSHOTS)),
            "redis_bytes_per_patient": round(memory["used_memory"] / patients),
            "worker_mb": round(sum(resident_mb(worker) for worker in pipeline.workers)),
            "periodic": periodic.figures(patients, minutes, nights_due),
        }


def run_through(
    pipeline: Pipeline,
    feed: Feed,
    arrivals: Iterable[TimedEvent],
    until_ms: int,
    tick_min: float = 0.5,
) -> int:
    """Feed events, wait until all that follows is published and stored, and count the readings."""
    readings = ticked_ms = 0
    for arrival in arrivals:
        if arrival.at_ms > ticked_ms + tick_min * 60_000:
            if ticked_ms:
                feed.tick(arrival.at_ms - 1)
            ticked_ms = arrival.at_ms
        feed.send(arrival.payload, arrival.at_ms)
        readings += arrival.is_reading
    feed.tick(until_ms)
    pipeline.worker.wait_until(lambda: feed.wait_published(until_ms, 5), PATIENCE_S)
    pipeline.worker.wait_until(lambda: pipeline.stored_until_ms() >= until_ms)
    return readings


def of_baseline(
    bench: BenchEnvironment, name: str, population: Population, patients: int, minutes: int
) -> dict[str, Any]:
    """Measure a baseline on the same events. Only `direct` has a use for the pump's."""
    patients = min(patients, _MOST_PATIENTS[name])
    # Idempotent, so that a retry on a new topic cannot put a reading before its patient's state.
    options = {"queue.buffering.max.messages": 0, "enable.idempotence": True}
    producer = Producer({"bootstrap.servers": bench.broker, **options})
    with bench.baseline(name) as (stem, processes):

        def work_off(first_min: int, last_min: int, earlier: int) -> int:
            readings = 0
            for arrival in population.arrivals(patients, first_min, last_min):
                if arrival.is_reading or name == "direct":
                    producer.produce(f"{stem}.in", arrival.payload, arrival.patient_id)
                    readings += arrival.is_reading
            producer.flush()
            bench.wait_for_records(f"{stem}.out", earlier + readings, processes[0])
            return readings

        for patient_id, payload in _backfills(name, population, patients):
            producer.produce(f"{stem}.in", payload, patient_id)
        warm_up = work_off(0, WARM_UP_MIN, 0)
        before = [cpu_s(process) for process in processes]
        readings = work_off(WARM_UP_MIN, WARM_UP_MIN + minutes, warm_up)
        used = {p.name: cpu_s(p) - then for p, then in zip(processes, before, strict=True)}
    return _figures(patients, readings, used)


def _backfills(name: str, population: Population, patients: int) -> Iterable[tuple[str, bytes]]:
    if name == "faust_forwarder":
        return
    backfills = {
        id(each): each.backfill(population.start_ms // 1000) for each in population.originals
    }
    for patient_id, original in population.patients(patients):
        backfill = backfills[id(original)]
        if name == "quix_ar2":
            backfill = {key: backfill[key] for key in ("type", "readings")}
        yield patient_id, orjson.dumps(backfill | {"patient_id": patient_id})


def _figures(patients: int, readings: int, used_s: dict[str, float]) -> dict[str, Any]:
    return {
        "patients": patients,
        "readings": readings,
        # The kernel counts CPU time in hundredths of a second.
        "readings_per_cpu_s": round(readings / max(sum(used_s.values()), 0.01), 1),
        "cpu_us_per_reading": {name: round(1e6 * s / readings, 1) for name, s in used_s.items()},
    }
