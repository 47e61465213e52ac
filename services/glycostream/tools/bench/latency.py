"""Waits and load on the real clock, with each patient sending every five minutes."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from typing import Any, Final

from glycostream.tools.bench.environment import BenchEnvironment, Pipeline, cpu_s
from glycostream.tools.bench.population import Population
from glycostream.tools.bench.prober import URGENT_MG_DL, Probe, Prober
from glycostream.tools.local import LocalError
from glycostream.tools.local.simulator import SOURCE
from glycostream_schemas import topics
from glycostream_streams.engine import early_scores

# A worker begins on the nights before 20:00, so the evening is measured from then.
EVENING_AHEAD_S: Final = early_scores.AHEAD_S
_SETTLE_S: Final = 10
_IDLE_S: Final = 20
_QUIET_S: Final = 45
# The patients' 20:00 is set before they are stored and loaded, so that needs an allowance.
_STARTING_S: Final = 20
_LOADED_PER_S: Final = 1000
_STARTS: Final = 3
_LONGEST_NIGHT_S: Final = 200
_BURST_AFTER_S: Final = 0.1
_LAST_ALERTS_S: Final = 1  # Nobody knows how many `predicted_low` are still on their way.
_FALLING_MG_DL: Final = 72  # Just over the low limit, since a low reading never waits.
_FALLING_ONE_IN: Final = 10
_ANSWERS: Final = (topics.ALERTS, topics.FORECASTS, topics.NIGHTLY, topics.EXPLANATIONS)


def measure(bench: BenchEnvironment, patients: int) -> dict[str, Any]:
    """Time the pipeline by day, at 20:00, and at 20:00 with a burst, and the forwarder by day."""
    population = Population(datetime.now(UTC) - timedelta(minutes=1), 0)
    usual, burst = probes(population, patients)
    figures: dict[str, Any] = {"patients": patients}

    lead_s = _SETTLE_S + _IDLE_S + _QUIET_S + EVENING_AHEAD_S
    with _before_evening(bench, population, usual, lead_s) as (pipeline, prober, evening):
        prober.run(_after(_SETTLE_S))
        time.sleep(_SETTLE_S)
        figures["idle"] = _with_load(pipeline.cpu_s, _rest)
        day_ends = evening - EVENING_AHEAD_S
        if time.time() > day_ends - _QUIET_S / 2:
            raise LocalError("the machine is too slow or too busy to measure latency")
        by_day = _with_load(pipeline.cpu_s, lambda: prober.run(lambda: time.time() >= day_ends))
        both = round(by_day["core_pct"]["worker"] + by_day["core_pct"]["intake"], 1)
        figures["by_day"] = by_day | {"worker_and_intake_core_pct": both}
        figures["at_20_00"] = _through_evening(prober, patients, evening)

    lead_s = _SETTLE_S + EVENING_AHEAD_S
    with _before_evening(bench, population, usual, lead_s) as (_, prober, evening):
        prober.run(lambda: time.time() >= evening - EVENING_AHEAD_S)
        prober.plan_burst(burst, evening + _BURST_AFTER_S)
        figures["burst_at_20_00"] = _through_evening(prober, patients, evening)

    with (
        bench.baseline("faust_forwarder") as (stem, (app,)),
        Prober(bench.broker, usual, f"{stem}.in", [f"{stem}.out"]) as prober,
    ):
        prober.run(_after(_SETTLE_S))
        figures[app.name] = _with_load(
            lambda: {app.name: cpu_s(app)}, lambda: prober.run(_after(_QUIET_S))
        )
    return figures


def probes(population: Population, patients: int) -> tuple[list[Probe], list[Probe]]:
    """Give each patient's usual reading, of which every other is an urgent low, and their burst's.

    No reading of the burst is low, and some fall far enough to open a `predicted_low`.
    """
    now = population.start_ms // 1000
    watches = {id(each): each.patient(now).alerts.watch for each in population.originals}
    usual, burst = [], []
    for number, (patient_id, original) in enumerate(population.patients(patients)):
        watch = watches[id(original)]
        is_timed = number % 2 == 0 and "urgent_low" not in watch.open
        last = watch.lowest()
        mg_dl = max(last.mg_dl if last else 0, 60)
        usual.append(Probe(patient_id, URGENT_MG_DL if is_timed else mg_dl))
        # Never the usual value: the engine would take it for a copy, which gets no forecast.
        is_falling = number % _FALLING_ONE_IN == 1 and mg_dl > _FALLING_MG_DL + 5
        other = _FALLING_MG_DL if is_falling else max(mg_dl, _FALLING_MG_DL) + 5
        burst.append(Probe(patient_id, other, SOURCE))
    return usual, burst


@contextmanager
def _before_evening(
    bench: BenchEnvironment, population: Population, usual: list[Probe], lead_s: int
) -> Iterator[tuple[Pipeline, Prober, int]]:
    """Run a pipeline that is ready at least `lead_s` before every patient's 20:00."""
    allowance_s = _STARTING_S + len(usual) // _LOADED_PER_S
    for _ in range(_STARTS):
        began = math.ceil(time.time())
        evening = began + allowance_s + lead_s
        fields = {}
        for original in population.originals:
            patient = original.patient(population.start_ms // 1000)
            patient.night_due = evening
            fields[id(original)] = patient.fields()
        states = ((name, fields[id(each)]) for name, each in population.patients(len(usual)))
        with bench.pipeline(states, population.start_ms, "real") as pipeline:
            if (took_s := time.time() - began) <= allowance_s:
                topic = pipeline.settings.topic
                source, answers = topic(topics.CGM_READINGS), map(topic, _ANSWERS)
                with Prober(bench.broker, usual, source, answers) as prober:
                    yield pipeline, prober, evening
                return
        allowance_s = math.ceil(took_s) + _SETTLE_S
    raise LocalError("the machine is too slow or too busy to measure latency")


def _through_evening(prober: Prober, patients: int, evening: int) -> dict[str, Any]:
    def is_whole() -> bool:
        return prober.nights >= patients and prober.explanations >= prober.scored

    def ended_at() -> float:
        return max(prober.last_night_at, prober.last_explanation_at)

    def is_over() -> bool:
        end = ended_at() + _LAST_ALERTS_S if is_whole() else evening + _LONGEST_NIGHT_S
        return time.time() >= end

    figures = prober.run(is_over)
    nights_at = prober.last_night_at if prober.nights >= patients else time.time()
    return figures | {
        "nights": prober.nights,
        "seconds": round(nights_at - evening, 1),
        "explanations": prober.explanations,
        "seconds_with_explanations": round(ended_at() - evening, 1) if is_whole() else None,
    }


def _after(seconds: float) -> Callable[[], bool]:
    end = time.monotonic() + seconds
    return lambda: time.monotonic() >= end


def _rest() -> dict[str, Any]:
    time.sleep(_IDLE_S)
    return {}


def _with_load(
    used_s: Callable[[], dict[str, float]], phase: Callable[[], dict[str, Any]]
) -> dict[str, Any]:
    before, began = used_s(), time.monotonic()
    figures = phase()
    seconds = time.monotonic() - began
    shares = {name: (used - before[name]) / seconds for name, used in used_s().items()}
    return figures | {"core_pct": {name: round(100 * share, 1) for name, share in shares.items()}}
