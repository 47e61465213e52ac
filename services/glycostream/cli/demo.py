"""`glycostream demo`."""

import signal
from collections.abc import Iterator
from datetime import timedelta
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Final

import typer

from glycostream.cli.errors import fail, require_worker_versions
from glycostream.cli.reading import DateOrder, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from glycostream.formats.files import ReadOptions, Row
    from glycostream.tools.demo.stack import Stack
    from glycostream_streams.settings import SiteSettings

_WARD_SPEED: Final = 300
_FILE_SPEED: Final = 1200


def command(
    more_files: Annotated[list[Path] | None, typer.Argument(metavar="", hidden=True)] = None,
    files: Annotated[
        list[Path] | None,
        typer.Option("--from", metavar="FILE...", help="Feed files, not the simulated ward."),
    ] = None,
    once: Annotated[
        bool, typer.Option("--once", help="Run to the end at full speed, write --out and exit.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where --once writes `replay`'s five files.")
    ] = None,
    speed: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=100_000,
            help=f"Times real time. By default {_WARD_SPEED}, or {_FILE_SPEED} for files.",
        ),
    ] = None,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Run a simulated ward, or your files, through the real services on local servers."""
    from kafka.errors import KafkaError

    from glycostream.formats.files import ReadError, ReadOptions
    from glycostream.tools.local import LocalError
    from glycostream_streams.settings import SiteSettings

    if once != (out is not None):
        fail("--once and --out DIR go together")
    require_worker_versions()
    paths, site = [*(files or []), *(more_files or [])], SiteSettings()
    options = ReadOptions(patient, timezone, unit, date_order)
    if not paths and any((patient, unit, date_order)):
        fail("--patient, --unit and --date-order describe files; name those with --from")
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        rows = _read(paths, options) if paths else None
        zone = options.checked().timezone or site.timezone
        if out is not None:
            _once(site, zone, rows, out)
        else:
            _live(site, zone, rows, speed)
    except KeyboardInterrupt:
        typer.echo("Stopped.", err=True)
        raise typer.Exit(130 if once else 0) from None
    except (ReadError, LocalError) as error:
        fail(error)
    except (KafkaError, TimeoutError, ConnectionError) as error:
        if isinstance(error, BrokenPipeError):
            raise
        fail(f"the demo's broker stopped answering ({type(error).__name__})")


def _read(paths: list[Path], options: "ReadOptions") -> Iterator["Row"]:
    """Read every file now, so that a bad one is refused before any server starts."""
    from glycostream.formats.files import Summary, in_arrival_order, read_files

    summary = Summary()
    rows = in_arrival_order(read_files(paths, options, summary))
    first = next(rows)
    print_summary(summary)
    return chain([first], rows)


def _once(site: "SiteSettings", zone: str, rows: Iterator["Row"] | None, out: Path) -> None:
    import tempfile

    from glycostream.tools.demo import feeding, hl7_patient, once, stack

    try:
        out.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out).close()
    except OSError as error:
        fail(f"cannot write to {out}: {error.strerror}")
    with stack.pipeline(site) as running:
        if rows is None:
            typer.echo("The patients are simulated.", err=True)
            by_hl7 = hl7_patient.Hl7Patient(running, zone)
            rows = feeding.simulated_rows(zone, feeding.UNTIL_MORNING, by_hl7)
        _wait_ready(running)
        typer.echo("Feeding the input, and waiting for the last output.", err=True)
        tally = once.run_once(running, rows, out)
        errors = running.errors_logged()
    if not tally.events:
        fail(f"every event was rejected: see {out / 'rejected.jsonl'}")
    written = ", ".join(f"{count:,} in {name}" for name, count in tally.records.items())
    typer.echo(f"Ran {tally.events:,} events into {out}: {written}", err=True)
    for message in errors:
        typer.echo(f"error in {message}", err=True)
    if errors:
        raise typer.Exit(1)


def _live(site: "SiteSettings", zone: str, rows: Iterator["Row"] | None, speed: int | None) -> None:
    from zoneinfo import ZoneInfo

    from rich.console import Console

    from glycostream.tools.demo import feeding, front, hl7_patient, live, stack
    from glycostream.tools.demo.ward_outputs import WardOutputs

    console = Console(highlight=False, markup=False)
    title, usual_speed, skipped = "Recorded data", _FILE_SPEED, timedelta(0)
    with stack.pipeline(site) as running:
        if rows is None:
            title, usual_speed, skipped = "SIMULATED patients", _WARD_SPEED, feeding.UNTIL_EVENING
            stay = feeding.LONGEST_STAY if console.is_interactive else feeding.UNTIL_MORNING
            rows = feeding.simulated_rows(zone, stay, hl7_patient.Hl7Patient(running, zone))
        link, pages = front.start(running)
        _wait_ready(running)
        for message in running.errors_logged():
            typer.echo(f"error in {message}", err=True)
        console.print(f"{title}. Not a certified medical device. Ctrl-C stops it all.")
        console.print(f"Ward page: {link}", soft_wrap=True)
        show = live.Playback(
            title, speed or usual_speed, skipped // timedelta(milliseconds=1), pages
        )
        live.run_live(running, WardOutputs(ZoneInfo(zone)), rows, show, console)


def _wait_ready(running: "Stack") -> None:
    typer.echo(f"Starting on loopback: {running.describe()}.", err=True)
    typer.echo("The first run compiles the kernels, which can take two minutes.", err=True)
    running.wait_ready()
