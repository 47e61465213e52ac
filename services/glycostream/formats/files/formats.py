"""Chooses the reader for a file by what is in it."""

import re
from itertools import combinations
from typing import Final

from glycostream.formats.files.datasets import azt1d, brist1d, hupa, shanghai, uom
from glycostream.formats.files.documents import Found, read_json
from glycostream.formats.files.exports import clarity, libreview, ohio, plain
from glycostream.formats.files.exports.layout import find_layout
from glycostream.formats.files.log import Log, Origin
from glycostream.formats.files.options import Unreadable
from glycostream.formats.files.people import lists_people
from glycostream.formats.files.sheet import Sheet, TableHeader
from glycostream.formats.files.tables import Table, is_workbook, text_tables, workbook_tables
from glycostream.formats.files.text import decodings, wide_encoding

_TABLE_FORMATS: Final = (
    uom.FORMAT,
    azt1d.FORMAT,
    hupa.FORMAT,
    shanghai.FORMAT,
    brist1d.FORMAT,
    clarity.FORMAT,
    libreview.FORMAT,
)
_MAX_TITLE_ROWS: Final = 50
_EVENT_LINE: Final = re.compile(r'\{[^\[]*"(at|received_at)"\s*:')
_ARRAY_START: Final = re.compile(r"\[\s*([{\]]|$)")
_DOCUMENTATION: Final = re.compile(r"(readme|licen[cs]e|citation|notice)\b", re.IGNORECASE)
_UNKNOWN: Final = (
    "not a known format. A plain table needs a header row, a column of dates with times, and a "
    "glucose column with a label like 'glucose (mg/dL)'. JSON and XML must have no text before "
    "them"
)


def is_event_stream(head: bytes) -> bool:
    """Whether the file is JSON Lines of our own events, even if its first lines are bad."""
    text = head.decode(wide_encoding(head) or "utf-8-sig", "replace")
    lines = [line.strip() for line in text.strip().splitlines()]
    if not lines or lines[0] in ("{", "["):
        return False
    if _ARRAY_START.match(lines[0]) and not lines[0].endswith("]"):
        return False
    return any(_EVENT_LINE.match(line) and not line.endswith(",") for line in lines)


def read_document(data: bytes, origin: Origin) -> Found:
    """Read a whole file into logs, or into lines of our own events. Raises Unreadable."""
    if is_workbook(data):
        logs = _read_workbook(data, origin)
    else:
        text = next(decodings(data)).lstrip("\ufeff")
        start = text.lstrip()[:100]
        if not start:
            raise Unreadable("the file is empty")
        if start.startswith("{") or _ARRAY_START.match(start):
            return read_json(data, origin)
        if start.startswith("<") and not _DOCUMENTATION.match(origin.stem):
            origin.summary.format = ohio.FORMAT
            return ohio.read(text, origin)
        attempts = (_read_table(table, origin) for table in text_tables(data))
        logs = next((logs for logs in attempts if logs is not None), None)
    if logs is None and origin.lists_people:
        raise Unreadable("a table of people, with no readings")
    if logs is None:
        raise Unreadable("documentation" if _DOCUMENTATION.match(origin.stem) else _UNKNOWN)
    return logs


def _read_table(table: Table, origin: Origin) -> list[Log] | None:
    for index, (_, row) in enumerate(table[:_MAX_TITLE_ROWS]):
        header = TableHeader(row)
        for kind in _TABLE_FORMATS:
            if kind.matches(header, origin):
                origin.summary.format = kind.name
                return kind.read(Sheet.below(origin, table, index))
    if layout := find_layout(table):
        origin.summary.format = plain.FORMAT
        return plain.read(table, layout, origin)
    if table and lists_people(TableHeader(table[0][1])):
        origin.lists_people = True
    return None


def _read_workbook(data: bytes, origin: Origin) -> list[Log] | None:
    """Read every sheet that holds readings. Rows are numbered on from one sheet to the next."""
    logs: list[Log] = []
    rows_before, others = 0, 0
    for table in filter(None, workbook_tables(data).values()):
        found = _read_table([(rows_before + line, row) for line, row in table], origin)
        if found is None:
            others += len(table)
        else:
            logs += found
            rows_before += table[-1][0]
    if not rows_before:
        return None
    if others:
        origin.summary.skipped["on a sheet without readings"] = others
    unnamed = [log for log in logs if log.person is None and log.entries]
    if any(_overlap(first, second) for first, second in combinations(unnamed, 2)):
        origin.summary.note("sheets that cover the same time are read as different patients")
        for place, log in enumerate(unnamed, 1):
            log.patient_id = log.patient_id and f"{log.patient_id}-{place}"
            log.person = f"sheet {place}"
    return logs


def _overlap(first: Log, second: Log) -> bool:
    ours, theirs = ([entry.at for entry in log.entries] for log in (first, second))
    return min(ours) < max(theirs) and min(theirs) < max(ours)
