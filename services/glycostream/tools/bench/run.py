"""The benchmark's parts in turn, on a broker of its own."""

import os
import platform
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from functools import partial
from operator import itemgetter
from pathlib import Path
from typing import Any, Final

import psutil
from kafka import KafkaConsumer

from glycostream.tools import local
from glycostream.tools.bench import latency, memory, throughput
from glycostream.tools.bench.environment import BenchEnvironment
from glycostream.tools.bench.population import Population
from glycostream.tools.bench.targets import targets
from glycostream.tools.local.programs import find_redis
from glycostream.tools.local.reaper import temporary_folder

_START: Final = datetime(2025, 3, 17, 11, 30, tzinfo=UTC)
_SCALE: Final = 10

Tell = Callable[[str], object]


def run(
    parts: Collection[str], patients: int, minutes: int, tell: Tell, runs: int = 3
) -> dict[str, Any]:
    """Run these of throughput, workers, scale, latency and memory. Raises LocalError.

    A part that fails after another has given figures is named under "failed" instead.
    """
    figures: dict[str, Any] = {"machine": _machine()}
    psutil.cpu_times_percent()
    tell("Starting Apache Kafka")
    with (
        temporary_folder() as folder,
        local.apache_kafka(folder, java_options=["-Xmx1g"]) as kafka,
        KafkaConsumer(bootstrap_servers=kafka.address) as watcher,
    ):
        bench = BenchEnvironment(kafka.address, folder, watcher)
        try:
            if any(part in parts for part in ("throughput", "workers", "scale")):
                population = Population(_START, throughput.WARM_UP_MIN + minutes)
                figures |= medians(
                    _backlogs(bench, population, parts, patients, minutes, tell, runs)
                )
            if "scale" in parts:
                tell(f"glycostream, {_SCALE * patients:,} patients")
                larger = throughput.of_pipeline(bench, population, _SCALE * patients, minutes)
                figures["scale"] = larger | {"cost_ratio": _ratio(figures["glycostream"], larger)}
            if "latency" in parts:
                tell("Latency, in real time")
                figures["latency"] = latency.measure(bench, patients)
            if "memory" in parts:
                tell("Memory, over 30 simulated days")
                figures["memory"] = memory.measure(bench, _START)
        except local.LocalError as error:
            if len(figures) == 1:
                raise
            figures["failed"] = str(error)
    # On a virtual machine, time that the host gave to others. It lengthens every latency.
    figures["machine"]["stolen_pct"] = getattr(psutil.cpu_times_percent(), "steal", None)
    return figures | {"targets": targets(figures)}


def _backlogs(
    bench: BenchEnvironment,
    population: Population,
    parts: Collection[str],
    patients: int,
    minutes: int,
    tell: Tell,
    runs: int,
) -> list[dict[str, Any]]:
    """Run every program once in each round, so that a slow spell of the host falls on all."""
    backlog = population, patients, minutes
    programs = {"glycostream": partial(throughput.of_pipeline, bench, *backlog)}
    if "workers" in parts:
        programs["two_workers"] = partial(throughput.of_pipeline, bench, *backlog, workers=2)
    if "throughput" in parts:
        for name in throughput.BASELINES:
            programs[name] = partial(throughput.of_baseline, bench, name, *backlog)
    rounds: list[dict[str, Any]] = [{} for _ in range(runs)]
    for number, found in enumerate(rounds, 1):
        for name, measure in programs.items():
            tell(f"Run {number} of {runs}: {name}")
            found[name] = measure()
    return rounds


def medians(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Give each program's median run, the ratios between those, and every run with its own.

    Of two middle runs, it takes the slower of glycostream's and the faster of a baseline's.
    """
    middle = {}
    for name in runs[0]:
        ranked = sorted((each[name] for each in runs), key=itemgetter("readings_per_cpu_s"))
        middle[name] = ranked[(len(ranked) - (name not in throughput.BASELINES)) // 2]
    return _compared(middle) | {"runs": [_compared(each) for each in runs]}


def _compared(programs: dict[str, Any]) -> dict[str, Any]:
    figures, ours = dict(programs), programs["glycostream"]
    if baselines := [name for name in throughput.BASELINES if name in programs]:
        figures["ratios"] = {name: _ratio(ours, programs[name]) for name in baselines}
    if two := programs.get("two_workers"):
        one_us, two_us = (each["cpu_us_per_reading"]["worker"] for each in (ours, two))
        figures["two_workers"] = two | {
            "cost_ratio": _ratio(ours, two),
            "worker_cost_ratio": round(two_us / one_us, 2) if one_us else None,
        }
    return figures


def _ratio(first: dict[str, Any], second: dict[str, Any]) -> float:
    return float(round(first["readings_per_cpu_s"] / second["readings_per_cpu_s"], 2))


def _machine() -> dict[str, Any]:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return {
        "cpu": names[0] if names else platform.machine(),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
        "redis": str(find_redis()),
    }
