"""`glycostream bench`: the pipeline's cost, beside three baselines."""

import json
from enum import StrEnum
from importlib.util import find_spec
from typing import Annotated

import typer

from glycostream.cli.errors import fail, require_worker_versions

_NEEDED = ("confluent_kafka", "psutil", "quixstreams", "torch")


class Part(StrEnum):
    """What can be measured."""

    THROUGHPUT = "throughput"
    WORKERS = "workers"
    SCALE = "scale"
    LATENCY = "latency"
    MEMORY = "memory"
    ALL = "all"


_WITH_TARGETS = (Part.THROUGHPUT, Part.WORKERS, Part.LATENCY)
_PATIENTS, _MINUTES, _RUNS = 10_000, 120, 3  # The targets are set for these.


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    part: Annotated[
        list[Part] | None,
        typer.Option(
            help="What to measure; by default throughput, workers and latency. Repeatable."
        ),
    ] = None,
    patients: Annotated[
        int, typer.Option(min=48, help="`scale` runs ten times as many.")
    ] = _PATIENTS,
    minutes: Annotated[
        int, typer.Option(min=5, help="Simulated time to measure; 120 holds every periodic cost.")
    ] = _MINUTES,
    runs: Annotated[
        int, typer.Option(min=1, help="Throughput and workers give the median of so many runs.")
    ] = _RUNS,
) -> None:
    """Measure the pipeline beside three baselines, on an Apache Kafka and a Redis of its own."""
    if missing := [name for name in _NEEDED if not find_spec(name)]:
        fail(f"{missing[0]} is not installed; from a checkout: pip install '.[bench]'")
    require_worker_versions()

    import yaml

    from glycostream.tools.bench.run import run
    from glycostream.tools.bench.targets import table
    from glycostream.tools.local import LocalError

    parts = list(Part) if Part.ALL in (part or ()) else part or _WITH_TARGETS
    try:
        figures = run(
            parts, patients, minutes, lambda step: typer.echo(f"{step}...", err=True), runs
        )
    except LocalError as error:
        fail(error)
    if as_json:
        typer.echo(json.dumps(figures, indent=2))
    else:
        medians = {key: value for key, value in figures.items() if key not in ("runs", "targets")}
        typer.echo(yaml.dump(medians, sort_keys=False))
        for line in table(figures["targets"]) if figures["targets"] else ():
            typer.echo(f"# {line}")  # As comments, so that the whole is still YAML.
    if figures["targets"] and (patients, minutes, runs) != (_PATIENTS, _MINUTES, _RUNS):
        typer.echo(
            "note: the targets are for the default --patients, --minutes and --runs", err=True
        )
    if "failed" in figures:
        fail(figures["failed"])
