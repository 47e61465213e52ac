"""`glycostream convert`: any readable file to events."""

import os
import sys

from glycostream.cli.errors import fail
from glycostream.cli.reading import DateOrder, Files, Patient, Timezone, Unit, print_summary


def command(
    files: Files,
    patient: Patient = None,
    timezone: Timezone = None,
    unit: Unit = None,
    date_order: DateOrder = None,
) -> None:
    """Print the events in files as JSON Lines, and on stderr what became of every row."""
    from glycostream.formats.files import ReadError, ReadOptions, Summary, read_files

    summary = Summary()
    out = sys.stdout.buffer
    try:
        for row in read_files(files, ReadOptions(patient, timezone, unit, date_order), summary):
            if row.problem is None:
                out.write(row.payload + b"\n")
        out.flush()
    except ReadError as error:
        fail(error)
    except BrokenPipeError:
        # The reader, such as `head`, has enough. Python would complain again when it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), out.fileno())
        return
    except OSError as error:
        fail(f"cannot write the events: {error.strerror}")
    print_summary(summary)
