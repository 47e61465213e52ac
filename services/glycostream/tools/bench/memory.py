"""A worker's resident memory over a simulated month."""

from datetime import datetime
from typing import Any, Final

from glycostream.tools.bench.environment import BenchEnvironment, resident_mb
from glycostream.tools.bench.population import Population
from glycostream.tools.bench.throughput import run_through
from glycostream_streams.intake.simulated import Feed

_PATIENTS: Final = 96
_DAYS: Final = 30
_DAY_MIN: Final = 1440
_SETTLED_DAY: Final = 3


def measure(bench: BenchEnvironment, start: datetime) -> dict[str, Any]:
    """Give the memory after each day, and the last day's over a settled early day's."""
    population = Population(start, _DAYS * _DAY_MIN, zones=2)
    states = ((name, original.fields) for name, original in population.patients(_PATIENTS))
    sizes_mb = []
    with (
        bench.pipeline(states, population.start_ms - 1, "simulated") as pipeline,
        Feed(pipeline.settings) as feed,
    ):
        for day in range(_DAYS):
            first_min, last_min = day * _DAY_MIN, (day + 1) * _DAY_MIN
            arrivals = population.arrivals(_PATIENTS, first_min, last_min)
            until_ms = population.start_ms + last_min * 60_000 - 1
            run_through(pipeline, feed, arrivals, until_ms, tick_min=60)
            sizes_mb.append(round(resident_mb(pipeline.worker), 1))
    growth = round(sizes_mb[-1] / sizes_mb[_SETTLED_DAY - 1], 3)
    return {"patients": _PATIENTS, "worker_mb_by_day": sizes_mb, "day_30_over_day_3": growth}
