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
    SCALE = "scale"
    LATENCY = "latency"
    MEMORY = "memory"
    ALL = "all"


def command(
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    part: Annotated[
        list[Part] | None, typer.Option(help="What to measure; by default throughput. Repeatable.")
    ] = None,
    patients: Annotated[int, typer.Option(min=48, help="`scale` runs ten times as many.")] = 10_000,
    minutes: Annotated[
        int, typer.Option(min=5, help="Simulated time to measure; 120 holds every periodic cost.")
    ] = 120,
) -> None:
    """Measure the pipeline beside three baselines, on an Apache Kafka and a Redis of its own."""
    if missing := [name for name in _NEEDED if not find_spec(name)]:
        fail(f"{missing[0]} is not installed; from a checkout: pip install '.[bench]'")
    require_worker_versions()

    import yaml

    from glycostream.tools.bench.run import run
    from glycostream.tools.local import LocalError

    parts = list(Part) if Part.ALL in (part or ()) else part or [Part.THROUGHPUT]
    try:
        figures = run(parts, patients, minutes, lambda step: typer.echo(f"{step}...", err=True))
    except LocalError as error:
        fail(error)
    typer.echo(json.dumps(figures, indent=2) if as_json else yaml.dump(figures, sort_keys=False))
