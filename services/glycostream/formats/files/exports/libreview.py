"""Abbott LibreView's export, in any language. Its title names the person, and is never read."""

from datetime import datetime
from typing import Final, NamedTuple

from glycostream.formats.files.cells import is_blank, number, unit_named_in
from glycostream.formats.files.file_format import FileFormat, HeaderReader
from glycostream.formats.files.log import FINGERSTICK, Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.sheet import ABSENT, Sheet, TableHeader
from glycostream.formats.files.units import unit_of

_HISTORIC_RECORD: Final = 0
_SCAN_RECORD: Final = 1
_STRIP_RECORD: Final = 2
_OTHER_RECORD: Final = 6


class _Columns(NamedTuple):
    """The defaults are the places in a whole export, which are the same in every language."""

    time: int = 2
    record_type: int = 3
    historic: int = 4
    scan: int = 5
    rapid_without_amount: int = 6
    rapid: int = 7
    food_without_amount: int = 8
    grams: int = 9
    servings: int = 10
    long_without_amount: int = 11
    long: int = 12
    strip: int = 14
    meal_insulin: int = 16
    correction_insulin: int = 17
    changed_insulin: int = 18


# A file that has lost or moved columns is read by these labels instead.
_LABELS: Final = (
    ".*(time stamp|zeitstempel|horodatage|tijdstempel|tidsstampel|sello de tiempo|marca de hora"
    "|carimbo de data|marca temporale).*|time",
    "record type|aufzeichnungstyp|type d enregistrement|tipo d[ei] (registro|registrazione)"
    "|gegevenstype|registertyp",
    ".*(histori|verlauf|storico).*",
    ".*(scan|escane|numeris|skann).*",
    "non numeric rapid.*",
    "rapid acting insulin.*",
    "non numeric food",
    "carbohydrates grams",
    "carbohydrates servings",
    "non numeric long.*",
    "long acting insulin.*",
    "strip glucose.*",
    "meal insulin.*",
    "correction insulin.*",
    "user change insulin.*",
)


def _columns(header: TableHeader) -> _Columns | None:
    named = _Columns(*map(header.find, _LABELS))
    known = ABSENT not in (named.time, named.historic, max(named.record_type, named.scan))
    units = [unit_named_in(label) for label in header.cells]
    whole = (
        len(units) > 14 and units[4] and units[4] == units[5] == units[14] and not any(units[:4])
    )
    if whole and not (known and named.rapid != ABSENT):
        return _Columns(*(place if place < len(units) else ABSENT for place in _Columns()))
    return named if known else None


def _matches(header: TableHeader, _: Origin) -> bool:
    return _columns(header) is not None


def _read(sheet: Sheet) -> list[Log]:
    log, columns = Log(sheet.origin, "libre"), _columns(sheet.header)
    assert columns is not None
    readings = {}
    for record, column in ((_HISTORIC_RECORD, columns.historic), (_SCAN_RECORD, columns.scan)):
        if column != ABSENT:
            cells = (row[column] for _, row in sheet.rows)
            readings[float(record)] = column, unit_of(sheet.header.cells[column], cells, log.origin)
    # LibreView's own 12-hour format has the month first.
    twelve_hour = all(row[columns.time].upper().endswith(("AM", "PM")) for _, row in sheet.rows)
    rows = sheet.timed_rows(log, columns.time, usual="mdy" if twelve_hour else None)
    # Where a scan shares its minute with a historic reading, the first one logged holds.
    for line, at, row in sorted(
        rows, key=lambda r: _record_type(r[2], columns) != _HISTORIC_RECORD
    ):
        record_type = _record_type(row, columns)
        if record_type is None:
            log.reject(line, "the record type is not a number")
        elif record_type in readings:
            column, unit = readings[record_type]
            log.glucose(line, at, row[column], unit)
        else:
            _add_entries(log, line, at, row, columns)
    return [log]


def _record_type(row: list[str], columns: _Columns) -> float | None:
    if columns.record_type != ABSENT:
        return number(row[columns.record_type])
    if not is_blank(row[columns.historic]):
        return _HISTORIC_RECORD
    return _OTHER_RECORD if is_blank(row[columns.scan]) else _SCAN_RECORD


def _add_entries(log: Log, line: int, at: datetime, row: list[str], columns: _Columns) -> None:
    if is_blank(row[columns.rapid]):
        parts = (columns.meal_insulin, columns.correction_insulin, columns.changed_insulin)
        log.amount(line, at, "bolus", f"{sum(number(row[part]) or 0 for part in parts):g}")
    else:
        log.amount(line, at, "bolus", row[columns.rapid])
    log.amount(line, at, "long_acting", row[columns.long])
    if not is_blank(row[columns.grams]):
        log.amount(line, at, "meal", row[columns.grams])
    elif not (is_blank(row[columns.food_without_amount]) and is_blank(row[columns.servings])):
        # The size of a serving is a setting in the app, which the export leaves out.
        log.add(line, at, "meal", carbs_g=None)
    if not is_blank(row[columns.strip]) or _record_type(row, columns) == _STRIP_RECORD:
        log.origin.skip(line, FINGERSTICK)
    elif not all(
        is_blank(row[i]) for i in (columns.rapid_without_amount, columns.long_without_amount)
    ):
        log.origin.skip(line, "insulin without an amount")
    else:
        log.origin.skip(line, "a note or other record, with no reading, dose or meal")


FORMAT: Final = FileFormat("LibreView", (HeaderReader(_matches, _read),))
