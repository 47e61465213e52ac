"""One run of the benchmark, on a broker of its own."""

import os
import platform
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Final

import psutil
from kafka import KafkaConsumer

from glycostream.tools import local
from glycostream.tools.bench import latency, memory, throughput
from glycostream.tools.bench.environment import BenchEnvironment
from glycostream.tools.bench.population import Population
from glycostream.tools.local.programs import find_redis
from glycostream.tools.local.reaper import temporary_folder

_START: Final = datetime(2025, 3, 17, 11, 30, tzinfo=UTC)
_SCALE: Final = 10


def run(
    parts: Collection[str], patients: int, minutes: int, tell: Callable[[str], object]
) -> dict[str, Any]:
    """Run these of throughput, scale, latency and memory. Raises LocalError."""
    figures: dict[str, Any] = {"machine": _machine()}
    psutil.cpu_times_percent()
    tell("Starting Apache Kafka")
    with (
        temporary_folder() as folder,
        local.apache_kafka(folder, java_options=["-Xmx1g"]) as kafka,
        KafkaConsumer(bootstrap_servers=kafka.address) as watcher,
    ):
        bench = BenchEnvironment(kafka.address, folder, watcher)
        if "throughput" in parts or "scale" in parts:
            population = Population(_START, throughput.WARM_UP_MIN + minutes)
            tell(f"glycostream, {patients:,} patients")
            ours = figures["glycostream"] = throughput.of_pipeline(
                bench, population, patients, minutes
            )
        if "throughput" in parts:
            figures["ratios"] = {}
            for name in throughput.BASELINES:
                tell(name)
                figures[name] = throughput.of_baseline(bench, name, population, patients, minutes)
                figures["ratios"][name] = _ratio(ours, figures[name])
        if "scale" in parts:
            tell(f"glycostream, {_SCALE * patients:,} patients")
            larger = throughput.of_pipeline(bench, population, _SCALE * patients, minutes)
            figures["scale"] = larger | {"cost_ratio": _ratio(ours, larger)}
        if "latency" in parts:
            tell("Latency, in real time")
            figures["latency"] = latency.measure(bench, patients)
        if "memory" in parts:
            tell("Memory, over 30 simulated days")
            figures["memory"] = memory.measure(bench, _START)
    # On a virtual machine, time that the host gave to others. It lengthens every latency.
    figures["machine"]["stolen_pct"] = getattr(psutil.cpu_times_percent(), "steal", None)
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
