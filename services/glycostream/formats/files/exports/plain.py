"""Any table with a time and a glucose column."""

import re
from collections import defaultdict
from datetime import UTC
from typing import Final

from glycostream.formats.files.cells import as_cell, unit_named_in, words
from glycostream.formats.files.date_order import Column, read_column
from glycostream.formats.files.dates import with_clock
from glycostream.formats.files.exports.layout import (
    ColumnLayout,
    find_layout,
    glucose_columns,
    is_unit_row,
)
from glycostream.formats.files.file_format import FileFormat, JsonDocument, JsonReader, TableReader
from glycostream.formats.files.log import Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.people import PATIENT, PATIENT_ID
from glycostream.formats.files.sheet import ABSENT, Sheet
from glycostream.formats.files.tables import Table
from glycostream.formats.files.units import unit_of

_PATIENT: Final = (PATIENT_ID, PATIENT, "id", "(patient |full |last )?name")
# Under a label like "patient", only a value like "7", "B" or "Subject 12" is surely not a name.
_CODE: Final = re.compile(r"[A-Z]|([a-z]{0,3}|bed|patient|subject)[ #_-]?\d[\w.-]*", re.IGNORECASE)
_NAMES_SOMEONE: Final = re.compile(r"name|birth|\bdob\b|\bnom\b|nombre|geburt|\bpatient\b(?! id)")
_AMOUNTS: Final = {
    "bolus": "(bolus|rapid( acting)?)( insulin| dose)?( u| iu| units)?|insulin bolus( u| units)?",
    "long_acting": "long acting( insulin| dose)?( u| iu| units)?",
    "meal": "(carbs?|carbohydrates?|cho)( g| grams)?",
}
_OTHER_RECORD: Final = re.compile(r"calibr|finger|meter|mbg|insulin|bolus|basal|carb|keton")
_BASAL: Final = "basal rate( u h| u hr)?|basal (u hr?|units per hour)"
_DEVICE: Final = (
    "sensor (id|serial( number)?)",
    "(transmitter|device) (id|serial( number)?)|serial number",
    "sensor|device",
)
_MOST_SENSORS: Final = 6
_ABOUT_DOSES: Final = ".*(insulin|bolus|basal|carb).*"


def _read_table(table: Table, origin: Origin) -> list[Log] | None:
    layout = find_layout(table)
    return None if layout is None else _read(table, layout, origin)


def _read_json(document: JsonDocument, origin: Origin) -> list[Log] | None:
    """Read flat objects as the rows of a table, with their keys as its header."""
    records = document.records
    if len(records) < len(document.items):
        return None
    keys = list(dict.fromkeys(key for _, record in records[:1000] for key in record))[:200]
    table = [(0, [as_cell(key) for key in keys])]
    table += [(place, [as_cell(record.get(key)) for key in keys]) for place, record in records]
    return _read_table(table, origin) or None


def _read(table: Table, layout: ColumnLayout, origin: Origin) -> list[Log]:
    """Read one log for each patient. The unit and the order of dates are settled for them all."""
    sheet = Sheet.below(origin, table, layout.header_index)
    header = sheet.header
    unit_column, unit = _units(sheet, layout.glucose)
    times = _times(sheet, layout)
    amounts = {kind: header.find(label) for kind, label in _AMOUNTS.items()}
    basal, record_kind = header.find(_BASAL), header.find("(event |record |reading )?(type|kind)")
    device = _device_column(sheet)
    _note_columns(sheet, layout, {basal, *amounts.values()})
    logs = []
    for log, places in _by_patient(sheet, times):
        rows = sheet.only([sheet.rows[place] for place in places])
        for line, at, row in rows.place(log, [times[place] for place in places]):
            own_unit = unit_named_in(row[unit_column])
            if _split_at_its_comma(row, layout.glucose, len(header.cells), own_unit or unit):
                log.reject(line, "more cells than the header: is there an unquoted decimal comma?")
                continue
            if (row[unit_column] and not own_unit) or _OTHER_RECORD.search(words(row[record_kind])):
                origin.skip(line, "by its type or unit, not a sensor reading")
            else:
                log.glucose(line, at, row[layout.glucose], own_unit or unit, row[device])
            log.rate(line, at, row[basal])
            for kind, column in amounts.items():
                log.amount(line, at, kind, row[column])
        logs.append(log)
    return logs


def _split_at_its_comma(row: list[str], glucose: int, width: int, unit: str | None) -> bool:
    """Whether a reading like 3,8 has become two cells. Each row is padded with one empty cell."""
    whole, tenths = row[glucose : glucose + 2]
    if len(row) <= width + 1 or not (whole.isdigit() and tenths.isdigit()):
        return False
    return any(row[width:]) or (unit == "mmol/L" and len(tenths) == 1)


def _device_column(sheet: Sheet) -> int:
    column = sheet.header.find(*_DEVICE)
    # Under a bare "sensor" there may be its raw signal, which differs from row to row.
    labels = {row[column] for _, row in sheet.rows}
    is_signal = sheet.header.labels[column] == "sensor" and len(labels) > _MOST_SENSORS
    return ABSENT if is_signal else column


def _units(sheet: Sheet, glucose: int) -> tuple[int, str | None]:
    """Find the column that gives each row's unit, and the unit of the rows that have none."""
    label = sheet.header.cells[glucose]
    if sheet.rows and is_unit_row(sheet.rows[0][1]):
        line, row = sheet.rows.pop(0)
        sheet.origin.skip(line, "units below the header")
        label += f" {row[glucose]}"
    if unit_named_in(label) is None:
        label = " ".join(cell for _, row in sheet.title for cell in row)
    # Such a column can also count insulin, or name a hospital's unit.
    labelled = sheet.header.find_all("(glucose |bg )?(units?|uom)|einheit|unite|unidad")
    naming = (c for c in labelled if any(unit_named_in(row[c]) for _, row in sheet.rows))
    column = next(naming, ABSENT)
    unitless = (row[glucose] for _, row in sheet.rows if not row[column])
    return column, unit_of(label, unitless, sheet.origin)


def _times(sheet: Sheet, layout: ColumnLayout) -> Column:
    cells = [
        row[layout.time]
        if layout.clock == ABSENT
        else with_clock(row[layout.time], row[layout.clock])
        for _, row in sheet.rows
    ]
    times = read_column(cells, sheet.origin)
    label = sheet.header.cells[layout.time if layout.clock == ABSENT else layout.clock]
    # Under "UTC+1" the times are local ones, for which --timezone is asked.
    if re.search(r"(utc|gmt)(?! ?[+−-] ?\d)", label, re.IGNORECASE):
        return [at and at.replace(tzinfo=at.tzinfo or UTC) for at in times]
    return times


def _note_columns(sheet: Sheet, layout: ColumnLayout, doses: set[int]) -> None:
    header, note = sheet.header, sheet.origin.summary.note
    if len(glucose_columns(header)) > 1:
        note(f"glucose is read from column {layout.glucose + 1}")
    for column in header.find_all(_ABOUT_DOSES):
        if column not in doses and any(row[column] for _, row in sheet.rows):
            note(
                f"column {column + 1} is not read; doses and meals need the labels bolus, "
                "long acting, basal rate or carbs"
            )


def _by_patient(sheet: Sheet, times: Column) -> list[tuple[Log, list[int]]]:
    """Give each patient's log, with the places of their rows in the sheet."""
    column, groups = _patient_column(sheet), defaultdict(list)
    key = ""
    for place, (_, row) in enumerate(sheet.rows):
        # Merged cells leave the id in the first of a patient's rows only.
        key = (times[place] and row[column]) or key
        groups[key].append(place)
    return [
        (Log(sheet.origin, "table", _patient_id(sheet, column, key), person=key or None), places)
        for key, places in groups.items()
    ]


def _patient_column(sheet: Sheet) -> int:
    for pattern in _PATIENT:
        column = sheet.header.find(pattern)
        distinct = {row[column] for _, row in sheet.rows} - {""}
        # A bare "id" that differs in most rows numbers the rows.
        if distinct and (pattern != "id" or len(distinct) <= len(sheet.rows) / 2):
            return column
    return ABSENT


def _patient_id(sheet: Sheet, column: int, key: str) -> str | None:
    """The id in the table, else the file's name. None wherever that could be a person's name."""
    labels = sheet.header.labels
    if not key:
        titles = [words(cell) for _, row in sheet.title for cell in row]
        return None if any(map(_NAMES_SOMEONE.search, labels + titles)) else sheet.origin.stem
    is_id = column in sheet.header.find_all(f"{PATIENT_ID}|id")
    return key if is_id or _CODE.fullmatch(key) else None


FORMAT: Final = FileFormat("plain table", (TableReader(_read_table), JsonReader(_read_json)))
