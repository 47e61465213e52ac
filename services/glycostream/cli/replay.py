"""`glycostream replay`: files through the engine, with no services."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glycostream.cli.errors import fail
from glycostream.cli.lean import lean_process
from glycostream.cli.reading import DateOrder, Files, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from rich.progress import Progress

    from glycostream.formats.files import ReadOptions, Row, Summary
    from glycostream.tools.replaying import ReplayCounts
    from glycostream_streams.engine import Engine

_ROWS_PER_UPDATE = 1024
_UNCOVERED = {
    "discharged": "the patient was discharged",
    "wrong_clock": "the sender's clock is wrong",
}


@lean_process()
def command(
    files: Files,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the output files go.")],
    until: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Stop the clock here (RFC 3339), and not at the last arrival."
        ),
    ] = None,
    physiology: Annotated[
        bool, typer.Option("--physiology", help="Also write the ODE outputs, every 5 minutes.")
    ] = False,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Run files through the engine, with no services, and write what it would have published."""
    from glycostream.formats.files import ReadError, ReadOptions, Summary
    from glycostream.tools.replaying import replay_to_folder

    until_ms = None if until is None else _parse_until(until)
    engine = _engine(physiology)
    summary = Summary()
    try:
        with _progress() as progress:
            rows = _rows(files, ReadOptions(patient, timezone, unit, date_order), summary, progress)
            # All input is read before its first row comes, and so before any file is overwritten.
            first = next(rows)
            tally = replay_to_folder(chain([first], rows), engine, out, until_ms, physiology)
    except ReadError as error:
        fail(error)
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    print_summary(summary)
    _conclude(tally, out, until)


def _parse_until(text: str) -> int:
    from pydantic import TypeAdapter, ValidationError

    from glycostream_schemas.fields import Time
    from glycostream_streams.timeline import epoch_ms

    try:
        return epoch_ms(TypeAdapter(Time).validate_python(text))
    except ValidationError:
        fail(f"--until {text!r} is not a time with an offset, like 2025-03-01T20:00:00+01:00")


def _engine(physiology: bool) -> "Engine":
    from glycostream_models.interface import Models
    from glycostream_models.serving import ModelError, load_models
    from glycostream_streams.engine import Engine
    from glycostream_streams.settings import SiteSettings

    site = SiteSettings()
    try:
        models = load_models(site.model_dir)
    except ModelError as error:
        if site.model_dir is not None:
            fail(error)
        typer.echo(f"warning: {error}; only threshold alerts will run", err=True)
        models = Models(None, None)
    return Engine(site, models, physiology=physiology)


def _progress() -> "AbstractContextManager[Progress | None]":
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)


def _rows(
    files: list[Path], options: "ReadOptions", summary: "Summary", progress: "Progress | None"
) -> Iterator["Row"]:
    from glycostream.formats.files import in_arrival_order, read_files, total_bytes

    if progress is None:
        yield from in_arrival_order(read_files(files, options, summary))
        return
    total = 0

    def counted(rows: Iterator["Row"]) -> Iterator["Row"]:
        nonlocal total
        for row in rows:
            total += 1
            yield row

    task = progress.add_task("Reading", total=total_bytes(files))
    rows = read_files(files, options, summary, lambda size: progress.advance(task, size))
    for done, row in enumerate(in_arrival_order(counted(rows))):
        if done == 0:
            progress.reset(task, description="Replaying", total=total)
        elif done % _ROWS_PER_UPDATE == 0:
            progress.update(task, completed=done)
        yield row


def _conclude(tally: "ReplayCounts", out: Path, until: str | None) -> None:
    if tally.rejected:
        typer.echo(f"{tally.rejected:,} rejected: see {out / 'rejected.jsonl'}", err=True)
    if tally.taken_in_part:
        typer.echo(
            f"{tally.taken_in_part:,} taken without a wrong field: see {out / 'rejected.jsonl'}",
            err=True,
        )
    for cause, count in sorted(tally.uncovered.items()):
        typer.echo(f"No alert could cover {count:,} of the readings: {_UNCOVERED[cause]}", err=True)
    # Readings that are all too far ahead are all rejected, and still give an alert.
    if not tally.events and not tally.records["alerts.jsonl"]:
        fail(f"no event arrives by --until {until}" if until else "every event was rejected")
    written = ", ".join(f"{count:,} in {name}" for name, count in sorted(tally.records.items()))
    typer.echo(f"Replayed {tally.events:,} events into {out}: {written or 'no output'}", err=True)
    for error, count in tally.errors.most_common():
        typer.echo(f"error, {count:,} times: {error}", err=True)
    if tally.errors:
        raise typer.Exit(1)
