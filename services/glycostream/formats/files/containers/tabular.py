"""Reads delimited text and workbooks, by the first format that knows a table's header."""

from itertools import combinations
from typing import Final

from glycostream.formats.files import registry
from glycostream.formats.files.file_format import HeaderReader, TableReader
from glycostream.formats.files.log import Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.people import lists_people
from glycostream.formats.files.sheet import Sheet, TableHeader
from glycostream.formats.files.tables import Table, text_tables, workbook_tables

_MAX_TITLE_ROWS: Final = 50


def read_text(data: bytes, origin: Origin) -> list[Log] | None:
    """Read the bytes in the first encoding and with the first separator that a format knows."""
    attempts = (_read_table(table, origin) for table in text_tables(data))
    return next((logs for logs in attempts if logs is not None), None)


def read_workbook(data: bytes, origin: Origin) -> list[Log] | None:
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


def _read_table(table: Table, origin: Origin) -> list[Log] | None:
    for index, (_, row) in enumerate(table[:_MAX_TITLE_ROWS]):
        header = TableHeader(row)
        for file_format, reader in registry.readers(HeaderReader):
            if reader.matches(header, origin):
                origin.summary.format = file_format.name
                return reader.read(Sheet.below(origin, table, index))
    for file_format, table_reader in registry.readers(TableReader):
        if (logs := table_reader.read(table, origin)) is not None:
            origin.summary.format = file_format.name
            return logs
    if table and lists_people(TableHeader(table[0][1])):
        origin.lists_people = True
    return None


def _overlap(first: Log, second: Log) -> bool:
    ours, theirs = ([entry.at for entry in log.entries] for log in (first, second))
    return min(ours) < max(theirs) and min(theirs) < max(ours)
