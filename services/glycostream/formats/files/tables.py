"""Loads delimited text and workbooks as rows of text."""

import csv
import io
import re
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta
from typing import Final

from glycostream.formats.files.options import Unreadable
from glycostream.formats.files.text import decodings

# Each row with the number of its line in the file. Empty rows are left out.
Table = list[tuple[int, list[str]]]

_WORKBOOK_MARKS: Final = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAMPLE_LINES: Final = 200
_PADDING: Final = " \t\xa0\u202f\u3000\ufeff\u200b\u200e\u200f\x1a\x00"
_FORMULA_TEXT: Final = re.compile(r'="(.*)"')


def is_workbook(head: bytes) -> bool:
    """Whether the bytes begin an xlsx, ods or xls file."""
    return head.startswith(_WORKBOOK_MARKS)


def workbook_tables(data: bytes) -> dict[str, Table]:
    """Load every sheet, by its name."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in book.sheet_names
        }
    except CalamineError:
        raise Unreadable(
            "not a workbook that can be opened: damaged, locked by a password, or an archive "
            "to unpack first"
        ) from None
    return {
        name: [
            (line, cells)
            for line, row in enumerate(rows, 1)
            if any(cells := [_as_text(cell) for cell in row])
        ]
        for name, rows in sheets.items()
    }


def text_tables(data: bytes) -> Iterator[Table]:
    """Give each way to read the bytes as delimited text, the likeliest first."""
    for text in decodings(data):
        lines = re.split(r"\r\n|\r|\n", text)
        sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
        # Where a semicolon or tab parts the cells, the commas are decimal.
        common = [mark for mark in "\t;|," if sum(mark in x for x in sample) > len(sample) / 2]
        for separator in dict.fromkeys([*common, *(m for m in "\t;|," if m in text[:20_000])]):
            yield _split(lines, separator)


def _split(lines: list[str], separator: str) -> Table:
    table = []
    for line, row in _records(lines, separator):
        cells = [cell.strip(_PADDING) for cell in row]
        if any(cells):
            table.append((line, cells))
    return table


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        if '"' not in line:
            cells = line.split(separator)
        else:
            cells, taken = _quoted_record(lines[index : index + _SAMPLE_LINES], separator)
        yield index + 1, cells
        index += taken


def _quoted_record(lines: list[str], separator: str) -> tuple[list[str], int]:
    """Read the record that starts at the first line, and count its lines.

    A quote that is never properly closed is an ordinary character: it must not swallow the rows
    that follow it.
    """
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        cells = next(reader)
        if reader.line_num == 1 or lines[1].count(separator) < len(cells) - 1:
            if len(cells) == 1 and separator in cells[0] and cells[0] != lines[0]:
                # A spreadsheet that did not know the separator saved the row as one cell.
                return _quoted_record(cells, separator)[0], reader.line_num
            return [_FORMULA_TEXT.sub(r"\1", cell) for cell in cells], reader.line_num
    except csv.Error:
        pass
    return [cell.strip(_PADDING).strip('"') for cell in lines[0].split(separator)], 1


def _as_text(cell: object) -> str:
    if isinstance(cell, str):
        return cell.strip(_PADDING + "\r\n")
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, datetime):
        # Stored as a fraction of a day, 10:15 can come back as 10:14:59.999.
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, date):
        return f"{cell.isoformat()} 00:00:00"
    if isinstance(cell, time):
        return _as_text(datetime.combine(date.min, cell))[11:]
    return str(cell)
