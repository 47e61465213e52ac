"""Reads files into the reports of their patients and summary sheets."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple
from zoneinfo import ZoneInfo

from glycostream.formats.files import ReadError, ReadOptions, Recording, Summary, read_recordings
from glycostream.formats.files.people import read_people
from glycostream.report.cohort import SheetReport, describe_sheet
from glycostream.report.patient import PatientReport
from glycostream.report.trace import Trace
from glycostream_schemas import Admission, Glucose
from glycostream_schemas.units import Unit


class Gathered(NamedTuple):
    """`unit` is the one that most readings came in. `left_out` patients have no reading."""

    patients: list[PatientReport]
    sheets: list[SheetReport]
    unit: Unit
    left_out: list[str]


def gather(
    files: Sequence[Path],
    sheets: Sequence[Path],
    options: ReadOptions,
    days: int | None,
    summary: Summary,
) -> Gathered:
    """A table of people among the files counts as a summary sheet too. Raises ReadError."""
    people = {path.resolve(): read_people(path) for path in sheets}
    patients, left_out = [], []
    units: Counter[Unit] = Counter()
    for recording in read_recordings(files, options, summary):
        readings = [e for e in recording.events if isinstance(e, Glucose) and e.mg_dl is not None]
        units.update(reading.unit for reading in readings if reading.unit)
        if readings:
            patients.append(_report(recording, readings, options.timezone, days))
        else:
            left_out.append(recording.patient_id)
    if not patients:
        raise ReadError("the files hold no sensor readings to report on")
    for path in summary.tables_of_people:
        if path.resolve() not in people:
            people[path.resolve()] = read_people(path)
    described = [describe_sheet(table, patients) for table in people.values()]
    return Gathered(
        patients, described, max(units, key=units.__getitem__, default="mg/dL"), left_out
    )


def _report(
    recording: Recording, readings: list[Glucose], zone: str | None, days: int | None
) -> PatientReport:
    admissions = [event for event in recording.events if isinstance(event, Admission)]
    # The hospital's zone comes before one that a device sent.
    admitted_in = [a.timezone for a in sorted(admissions, key=lambda a: not a.update_only)]
    times, notes = [reading.at for reading in readings], []
    if zone := zone or next(reversed(admitted_in), None):
        clock = ZoneInfo(zone)
        times = [at.astimezone(clock) for at in times]
    elif not recording.wall_clock and not any(at.utcoffset() for at in times):
        notes.append("Times of day are in UTC, because the patient's time zone is not known.")
    if recording.interpolated:
        notes.append("The source filled in values between the sensor's readings.")
    sensors = [reading.sensor_id or reading.source for reading in readings]
    in_mmol = [reading.unit == "mmol/L" for reading in readings]
    trace = Trace.of(times, [reading.mg_dl or 0 for reading in readings], sensors, in_mmol)
    return PatientReport.of(
        recording.patient_id, (trace.last(days) if days else None) or trace, notes
    )
