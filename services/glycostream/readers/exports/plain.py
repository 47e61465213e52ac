"""Any table with a time and a glucose column."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import Final, NamedTuple

from glycostream.readers.cells import glucose_value, is_blank, number, unit_named_in, words
from glycostream.readers.dates import is_time, with_clock
from glycostream.readers.log import Log, Origin
from glycostream.readers.sheet import ABSENT, Header, Sheet
from glycostream.readers.tables import Table
from glycostream.readers.units import unit_of

FORMAT: Final = "plain table"

_SAMPLE_ROWS: Final = 300
# The likeliest label comes first.
_GLUCOSE: Final = (
    r".*\b(sensor gl\w*|cgm|sgv|egv|sg|interstitial)\b.*",
    r".*(gl[uiy][ck]o[sz]|gl[uiy][ck]a?emi|zucker|sugar|suiker|socker|sukker|глюкоз|血糖|葡萄糖).*",
    r"(bgl?|gl|glu|gluc|bz|bs|bsl)( .*)?|bg(value|mgdl|mmol).*",
    r"((value|reading|result|level|wert|valor|valeur)s?\b ?)?(mg dl|mmol( l)?)?(?<=.)",
)
_NOT_A_READING: Final = re.compile(
    r"\b(target|trend|rate|change|alert|alarm|limit|threshold|predicted|forecast|mean|average"
    r"|time|timestamp|date|type|id|serial|calibration)\b"
)
_TIME_LABEL: Final = re.compile(r"time|date|datum|zeit|fecha|hora|heure|\b(ts|at|epoch|unix)\b")
_NOT_ITS_TIME: Final = re.compile(r"birth|\bdob\b|geburt|admi|discharge|upload|export|receiv|start")
_PATIENT: Final = (
    "(patient|subject|person|participant|pt|user) (id|number|no|nr|code)|mrn|pid|usubjid",
    "patient|subject|person|participant",
    "id",
    "(patient |full |last )?name",
)
_NAMES_SOMEONE: Final = re.compile(r"name|birth|\bdob\b|\bnom\b|nombre|geburt|\bpatient\b(?! id)")
_AMOUNTS: Final = {
    "bolus": "(bolus|rapid( acting)?)( insulin| dose)?( u| iu| units)?|insulin bolus( u| units)?",
    "long_acting": "long acting( insulin| dose)?( u| iu| units)?",
    "meal": "(carbs?|carbohydrates?|cho)( g| grams)?",
}
_OTHER_RECORD: Final = re.compile(r"calibr|finger|meter|mbg|insulin|bolus|basal|carb|keton")
_BASAL: Final = "basal rate( u h| u hr)?|basal (u hr?|units per hour)"


class Layout(NamedTuple):
    """Where the header is, and the columns that matter. `clock` is for a separate time of day."""

    header_index: int
    glucose: int
    time: int
    clock: int


def find_layout(table: Table) -> Layout | None:
    """Find a row of labels that has times and glucose values below it."""
    found = None
    for index, (_, cells) in enumerate(table[:50]):
        if found and cells == table[found.header_index][1]:
            break
        # A title can mention glucose too, so the last such row above the values wins.
        if any(number(cell) is not None or is_time(cell) for cell in cells):
            continue
        if sum(map(bool, cells)) > 1 or _glucose_columns(Header(cells)):
            found = (
                None if found and _is_unit_row(cells) else _layout_below(table, index)
            ) or found
    return found


def _is_unit_row(cells: list[str]) -> bool:
    bare = re.compile(r"mg ?dl|mmol( ?l)?")
    return any(bare.fullmatch(words(cell)) for cell in cells) and not Header(cells).has(
        ".*(time|date).*"
    )


def _glucose_columns(header: Header) -> list[int]:
    columns = (column for pattern in _GLUCOSE for column in header.find_all(pattern))
    return [c for c in dict.fromkeys(columns) if not _NOT_A_READING.search(header.labels[c])]


def _layout_below(table: Table, index: int) -> Layout | None:
    header, below = Header(table[index][1]), table[index + 1 :]
    sample = [row for _, row in below[:: len(below) // _SAMPLE_ROWS + 1]]

    def mostly(holds: Callable[..., object], *columns: int) -> bool:
        cells = [[row[column] for column in columns] for row in sample if max(columns) < len(row)]
        filled = [found for found in cells if not is_blank(found[0])]
        return bool(filled) and sum(bool(holds(*found)) for found in filled) >= len(filled) / 2

    glucose = next((c for c in _glucose_columns(header) if mostly(_is_reading, c)), None)
    if glucose is None:
        return None
    others = [
        column
        for column, label in enumerate(header.labels)
        if column != glucose and not _NOT_ITS_TIME.search(label)
    ]
    labelled = [column for column in others if _TIME_LABEL.search(header.labels[column])]
    # A column of bare numbers is a time only if its label says so.
    others = labelled + [c for c in others if c not in labelled and not mostly(number, c)]
    for clock in (column for column in others if mostly(_is_clock, column)):
        for day in others:
            if day != clock and mostly(lambda a, b: is_time(with_clock(a, b)), day, clock):
                return Layout(index, glucose, day, clock)
    # Local time comes before UTC: it is the clock that the day's pattern follows.
    others.sort(key=lambda c: bool(re.search("utc|gmt|system|internal", header.labels[c])))
    time = next((column for column in others if mostly(is_time, column)), None)
    return None if time is None else Layout(index, glucose, time, ABSENT)


def _is_reading(cell: str) -> bool:
    value, _ = glucose_value(cell)
    return isinstance(value, float) or value in ("LOW", "HIGH")


def _is_clock(cell: str) -> bool:
    return is_time(with_clock("2000-01-01", cell)) and not is_time(cell)


def read(table: Table, layout: Layout, origin: Origin) -> list[Log]:
    """Read one log for each patient in the table."""
    sheet = Sheet.below(origin, table, layout.header_index)
    header, label = sheet.header, sheet.header.cells[layout.glucose]
    if sheet.rows and _is_unit_row(sheet.rows[0][1]):
        line, row = sheet.rows.pop(0)
        origin.skip(line, "units below the header")
        label += f" {row[layout.glucose]}"
    if unit_named_in(label) is None:
        label = " ".join(cell for _, row in sheet.title for cell in row)
    if len(_glucose_columns(header)) > 1:
        origin.summary.note(f"glucose is read from column {layout.glucose + 1}")
    logs = []
    for key, rows in _by_patient(sheet).items():
        log = Log(origin, "table", _patient_id(sheet, key), person=key or None)
        _fill(log, sheet, rows, layout, label)
        logs.append(log)
    return logs


def _patient_column(sheet: Sheet) -> int:
    for pattern in _PATIENT:
        column = sheet.header.find(pattern)
        distinct = {row[column] for _, row in sheet.rows} - {""}
        # A bare "id" that differs in most rows numbers the rows.
        if distinct and (pattern != "id" or len(distinct) <= len(sheet.rows) / 2):
            return column
    return ABSENT


def _by_patient(sheet: Sheet) -> dict[str, Table]:
    column, groups = _patient_column(sheet), defaultdict(list)
    key = ""
    for line, row in sheet.rows:
        # Merged cells leave the id in the first of a patient's rows only.
        key = row[column] or key
        groups[key].append((line, row))
    return groups


def _patient_id(sheet: Sheet, key: str) -> str | None:
    """The id in the table, else the file's name. None wherever that could be a person's name."""
    labels = sheet.header.labels
    if not key:
        titles = [words(cell) for _, row in sheet.title for cell in row]
        return None if any(map(_NAMES_SOMEONE.search, labels + titles)) else sheet.origin.stem
    return key if re.search(r"\d", key) or len(key) < 3 or _is_id_column(sheet) else None


def _is_id_column(sheet: Sheet) -> bool:
    return sheet.header.has(_PATIENT[0]) or sheet.header.has("id")


def _fill(log: Log, sheet: Sheet, rows: Table, layout: Layout, unit_label: str) -> None:
    header, width = sheet.header, len(sheet.header.cells)
    whole = []
    for line, row in rows:
        if any(row[width:]) and row[layout.glucose + 1].isdigit():
            log.reject(line, "more cells than the header: is there an unquoted decimal comma?")
        else:
            whole.append((line, row))
    unit_column = header.find("(glucose |bg )?(units?|uom)|einheit|unite|unidad")
    if not any(unit_named_in(row[unit_column]) for _, row in whole):
        unit_column = ABSENT  # It counts insulin, or names a hospital's unit.
    unitless = (row[layout.glucose] for _, row in whole if not row[unit_column])
    unit = unit_of(unit_label, unitless, log.origin)
    cells = [row[layout.time] for _, row in whole]
    if layout.clock != ABSENT:
        cells = [
            with_clock(day, row[layout.clock]) for day, (_, row) in zip(cells, whole, strict=True)
        ]
    times = sheet.read_times(cells, utc=bool(re.search("utc|gmt", header.labels[layout.time])))
    amounts = {kind: header.find(label) for kind, label in _AMOUNTS.items()}
    basal, record_kind = header.find(_BASAL), header.find("(event |record |reading )?(type|kind)")
    for line, at, row in sheet.only(whole).place(log, times):
        own_unit = unit_named_in(row[unit_column])
        if (row[unit_column] and not own_unit) or _OTHER_RECORD.search(words(row[record_kind])):
            log.origin.skip(line, "by its type or unit, not a sensor reading")
        else:
            log.glucose(line, at, row[layout.glucose], own_unit or unit)
        log.rate(line, at, row[basal])
        for kind, column in amounts.items():
            log.amount(line, at, kind, row[column])
