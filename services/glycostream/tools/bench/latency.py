"""Reading-to-alert time on the real clock, with each patient sending every five minutes."""

import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import cycle
from typing import Any, Final

import numpy as np
import orjson
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from glycostream.tools.bench.environment import PARTITIONS, BenchEnvironment, Pipeline
from glycostream.tools.bench.population import Population
from glycostream.tools.local import LocalError
from glycostream_schemas import Glucose, topics

_INTERVAL_S: Final = 300
_SETTLE_S: Final = 10
_IDLE_S: Final = 20
_QUIET_S: Final = 45
# The patients' 20:00 is set before they are stored and loaded, so that needs an allowance.
_STARTING_S: Final = 20
_LOADED_PER_S: Final = 1000
_LONGEST_NIGHT_S: Final = 200
_ANSWER_S: Final = 60
_URGENT_MG_DL: Final = 45


class _Prober:
    """Sends readings at the population's pace. Every other one is an urgent low, and is timed."""

    def __init__(
        self, bench: BenchEnvironment, population: Population, patients: int, source: str
    ) -> None:
        self._source = source
        self._gap_s = _INTERVAL_S / patients
        self._readings = cycle(list(_readings(population, patients)))
        self._producer = Producer({"bootstrap.servers": bench.broker, "linger.ms": 0})
        self._producer.list_topics(source)
        self._consumer = Consumer(
            {"bootstrap.servers": bench.broker, "group.id": "bench", "enable.auto.commit": False}
        )
        self.nights = 0

    def listen(self, *names: str) -> None:
        self._consumer.assign(
            [TopicPartition(name, n, OFFSET_BEGINNING) for name in names for n in range(PARTITIONS)]
        )

    def close(self) -> None:
        self._producer.flush()
        self._consumer.close()

    def run(self, is_over: Callable[[], bool]) -> dict[str, float]:
        """Send until told to stop, and wait for every answer."""
        sent: dict[str, float] = {}
        delays_s: list[float] = []
        due = time.monotonic()
        while not (has_stopped := is_over()) or sent:
            if time.monotonic() > due + _ANSWER_S:
                raise LocalError(f"{len(sent)} urgent lows got no answer")
            if not has_stopped and time.monotonic() >= due:
                patient_id, mg_dl = next(self._readings)
                at = datetime.now(UTC)
                reading = Glucose(patient_id=patient_id, at=at, value=mg_dl, unit="mg/dL")
                if mg_dl == _URGENT_MG_DL:
                    sent[patient_id] = time.monotonic()
                self._producer.produce(self._source, reading.model_dump_json(), patient_id)
                self._producer.poll(0)
                due += self._gap_s
            message = self._consumer.poll(min(max(due - time.monotonic(), 0.001), 0.1))
            if message is not None and not message.error():
                record = orjson.loads(message.value() or b"{}")
                self.nights += "night" in record
                is_answer = record.get("kind") == "urgent_low" or "value" in record
                if is_answer and record["patient_id"] in sent:
                    delays_s.append(time.monotonic() - sent.pop(record["patient_id"]))
        p50, p99, most = np.percentile(1000 * np.array(delays_s), [50, 99, 100]).round(1).tolist()
        return {"lows": len(delays_s), "p50_ms": p50, "p99_ms": p99, "max_ms": most}


def _readings(population: Population, patients: int) -> Iterator[tuple[str, float]]:
    now = population.start_ms // 1000
    watches = {id(each): each.patient(now).alerts.watch for each in population.originals}
    for number, (patient_id, original) in enumerate(population.patients(patients)):
        watch = watches[id(original)]
        is_timed = number % 2 == 0 and "urgent_low" not in watch.open
        last = watch.lowest()
        yield patient_id, _URGENT_MG_DL if is_timed else max(last.mg_dl if last else 0, 60)


def _after(seconds: float) -> Callable[[], bool]:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() >= end


def _rest() -> dict[str, Any]:
    time.sleep(_IDLE_S)
    return {}


def measure(bench: BenchEnvironment, patients: int) -> dict[str, Any]:
    """Time the pipeline by day and while every night is scored, and the forwarder by day."""
    population = Population(datetime.now(UTC) - timedelta(minutes=1), 0)
    figures = _of_pipeline(bench, population, patients)
    with bench.baseline("faust_forwarder") as (stem, _):
        prober = _Prober(bench, population, patients, f"{stem}.in")
        prober.listen(f"{stem}.out")
        prober.run(_after(_SETTLE_S))
        figures["faust_forwarder"] = prober.run(_after(_QUIET_S))
        prober.close()
    return figures


def _of_pipeline(bench: BenchEnvironment, population: Population, patients: int) -> dict[str, Any]:
    ready = int(time.time()) + _STARTING_S + patients // _LOADED_PER_S
    evening = ready + _SETTLE_S + _IDLE_S + _QUIET_S
    fields = {}
    for original in population.originals:
        patient = original.patient(population.start_ms // 1000)
        patient.night_due = evening
        fields[id(original)] = patient.fields()
    states = ((name, fields[id(original)]) for name, original in population.patients(patients))
    with bench.pipeline(states, population.start_ms, "real") as pipeline:
        topic = pipeline.settings.topic
        prober = _Prober(bench, population, patients, topic(topics.CGM_READINGS))
        prober.listen(topic(topics.ALERTS), topic(topics.NIGHTLY))
        prober.run(_after(_SETTLE_S))
        time.sleep(_SETTLE_S)
        idle = _with_load(pipeline, _rest)
        if time.time() > evening - _QUIET_S / 2:
            raise LocalError("the machine is too slow or too busy to measure latency")
        by_day = _with_load(pipeline, lambda: prober.run(lambda: time.time() >= evening))
        gave_up = _after(_LONGEST_NIGHT_S)
        at_night = prober.run(lambda: prober.nights >= patients or gave_up())
        at_night |= {"nights": prober.nights, "seconds": round(time.time() - evening, 1)}
        prober.close()
    return {"patients": patients, "idle": idle, "by_day": by_day, "at_20_00": at_night}


def _with_load(pipeline: Pipeline, phase: Callable[[], dict[str, Any]]) -> dict[str, Any]:
    before, began = pipeline.cpu_s(), time.monotonic()
    figures = phase()
    seconds = time.monotonic() - began
    shares = {name: (used - before[name]) / seconds for name, used in pipeline.cpu_s().items()}
    return figures | {"core_pct": {name: round(100 * share, 1) for name, share in shares.items()}}
