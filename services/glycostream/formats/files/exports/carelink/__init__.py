"""Medtronic CareLink's export: in sections, or the older single table with `Raw-Type`."""

from collections.abc import Callable
from datetime import datetime
from operator import itemgetter
from typing import Final

from glycostream.formats.files.cells import is_blank, words
from glycostream.formats.files.dates import with_clock
from glycostream.formats.files.exports.carelink import blood, boluses, delivery, meals, schedules
from glycostream.formats.files.exports.carelink.columns import (
    NO_DOSE,
    CareLinkRow,
    columns_of,
    is_header,
)
from glycostream.formats.files.file_format import FileFormat, TableReader
from glycostream.formats.files.log import Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.sheet import ABSENT, Sheet, TimedRow, header_places, timed_together
from glycostream.formats.files.tables import Table
from glycostream.formats.files.units import unit_of
from glycostream.formats.files.unread import name_unread_columns

_OFF_SCALE: Final = {"low": "LOW", "below": "LOW", "high": "HIGH", "above": "HIGH"}


def _read_table(table: Table, origin: Origin) -> list[Log] | None:
    if not (places := header_places(table, is_header)):
        return None
    sheets = [_without_rules(sheet) for sheet in Sheet.sections(origin, table, places)]
    log = Log(origin, "carelink")
    rows: list[CareLinkRow] = []
    for sheet, timed in timed_together(log, sheets, _time_cell):
        name_unread_columns(sheet, columns_of(sheet.header), NO_DOSE)
        rows += _add_readings(log, sheet, timed)
    rows.sort(key=lambda row: row.at)
    blood.add(log, rows)
    meals.add(log, rows)
    schedules.add(log, rows)
    delivery.add(log, rows, boluses.add(log, rows))
    for row in rows:
        origin.skip(row.line, "an alarm, a setting or another record of the device")
    return [log]


def _without_rules(sheet: Sheet) -> Sheet:
    """Leave out the lines that name the next section's device."""
    for line, row in sheet.rows:
        if "---" in row[0]:
            sheet.origin.skip(line, "the title of a section")
    return sheet.only([(line, row) for line, row in sheet.rows if "---" not in row[0]])


def _time_cell(sheet: Sheet) -> Callable[[list[str]], str]:
    columns = columns_of(sheet.header)
    if ABSENT in (columns.date, columns.time):
        return lambda row: row[columns.timestamp]
    return lambda row: with_clock(row[columns.date], row[columns.time]) or row[columns.timestamp]


def _add_readings(log: Log, sheet: Sheet, timed: list[TimedRow]) -> list[CareLinkRow]:
    """Log a section's readings, and give the rows that may hold anything else."""
    columns, labels = columns_of(sheet.header), [*sheet.header.cells, ""]

    def unit_in(column: int) -> str | None:
        return unit_of(labels[column], (row[column] for _, _, row in timed), log.origin)

    unit = unit_in(columns.sensor)
    blood_unit = unit_in(columns.meter) or unit_in(columns.calibration)
    in_grams = not any(word in words(labels[columns.carbs]) for word in meals.EXCHANGE_WORDS)
    other_cells = itemgetter(*columns.beside_a_reading)
    others = []
    for line, at, row in timed:
        if is_blank(row[columns.sensor]):
            _add_exception(log, line, at, row[columns.exception], unit)
        else:
            log.glucose(line, at, row[columns.sensor], unit)
            if not any(other_cells(row)):
                continue
        others.append(CareLinkRow(line, at, row, columns, blood_unit, in_grams))
    return others


def _add_exception(log: Log, line: int, at: datetime, text: str, unit: str | None) -> None:
    """A reading beyond the sensor's range has no number, only words."""
    said = words(text).split() if text else []
    if {"reading", "sg", "glucose", "below", "above"} & set(said):
        log.glucose(line, at, next((_OFF_SCALE[w] for w in said if w in _OFF_SCALE), ""), unit)


FORMAT: Final = FileFormat("CareLink", (TableReader(_read_table),))
