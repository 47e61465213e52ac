"""`glycostream send`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glycostream.cli.errors import fail
from glycostream.cli.reading import DateOrder, Patient, Timezone, Unit, print_summary

if TYPE_CHECKING:
    from glycostream.client import KafkaRecord
    from glycostream.formats.files import Row


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="FILE...", help="Any file that `convert` reads; - is stdin."),
    ] = None,
    simulate: Annotated[
        int | None,
        typer.Option(
            min=1,
            metavar="BEDS",
            help="In place of files, send simulated patients: their last day, then in real time.",
        ),
    ] = None,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Publish the events in files to Kafka, and bad rows to events.rejected.

    Events keep their own times: a reading over 20 minutes old is history, and opens no alert.
    """
    from contextlib import closing

    from glycostream.client import KafkaUnavailable, Producer
    from glycostream.formats.files import ReadError, ReadOptions, Summary, read_files
    from glycostream_streams.runtime.errors import Refusal
    from glycostream_streams.settings import KafkaSettings

    if bool(files) == bool(simulate):
        fail("give either files, or --simulate with a number of beds")
    settings, summary = KafkaSettings(), Summary()
    try:
        with closing(Producer(settings)) as producer:
            if simulate:
                typer.echo(f"Sending {simulate} simulated patients, until stopped.", err=True)
                producer.send(_simulated(simulate))
            else:
                options = ReadOptions(patient, timezone, unit, date_order)
                producer.send(_records(read_files(files or [], options, summary)))
                print_summary(summary)
                typer.echo(f"Kafka at {settings.kafka_brokers} has the events.", err=True)
    except (ReadError, KafkaUnavailable) as error:
        fail(f"{error}. Sending again is safe" if summary.used else error)
    except Refusal as refusal:
        fail(refusal)


def _records(rows: Iterable["Row"]) -> Iterator["KafkaRecord"]:
    import time

    from glycostream.client.records import record_for, record_for_rejection
    from glycostream_schemas.parsing import read_event
    from glycostream_streams.intake.validation import reason_for_left_out
    from glycostream_streams.rejections import rejection

    for row in rows:
        reason = row.problem
        if reason is None:
            event, left_out = read_event(row.payload)
            reason = reason_for_left_out(event, left_out)
            yield record_for(event)
        if reason is not None:
            now_ms = time.time_ns() // 1_000_000
            yield record_for_rejection(rejection(row.payload, reason, row.origin, now_ms))


def _simulated(beds: int) -> Iterator["KafkaRecord"]:
    import signal
    import sys
    import time
    from datetime import datetime, timedelta
    from zoneinfo import ZoneInfo

    from glycostream.client import record_for
    from glycostream.tools.local.simulator import simulate_ward
    from glycostream_streams.settings import SiteSettings

    # A container's first process ignores any signal that it has no handler for.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    start = datetime.now(ZoneInfo(SiteSettings().timezone)) - timedelta(days=1)
    for event in simulate_ward(beds, start.replace(microsecond=0), hours=365 * 24):
        time.sleep(max(0, event.at.timestamp() - time.time()))
        yield record_for(event)
