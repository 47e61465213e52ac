"""Loads delimited text as rows of text."""

import csv
import re
from collections.abc import Iterator
from typing import Final

from glycostream.formats.files import limits
from glycostream.formats.files.text import decodings

# Each row with the number of its line in the file. Empty rows are left out.
Table = list[tuple[int, list[str]]]

_SAMPLE_LINES: Final = 200
PADDING: Final = " \t\xa0\u202f\u3000\ufeff\u200b\u200e\u200f\x1a\x00"
_has_padding: Final = re.compile(f"[{PADDING}]").search
_FORMULA_TEXT: Final = re.compile(r'="(.*)"')


def text_tables(data: bytes) -> Iterator[Table]:
    """Give each way to read the bytes as delimited text, the likeliest first."""
    for text in decodings(data):
        limits.check_count(max(map(text.count, "\r\n")), limits.MAX_ROWS, "lines")
        lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
        sample = [line for line in lines[:_SAMPLE_LINES] if line.strip()]
        # Where a semicolon or tab parts the cells, the commas are decimal.
        common = [mark for mark in "\t;|," if sum(mark in x for x in sample) > len(sample) / 2]
        for separator in dict.fromkeys([*common, *(m for m in "\t;|," if m in text[:20_000])]):
            yield _split(lines, separator)


def _split(lines: list[str], separator: str) -> Table:
    return [record for record in _records(lines, separator) if any(record[1])]


def _records(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    index = 0
    while index < len(lines):
        line, taken = lines[index], 1
        limits.check_count(line.count(separator), limits.MAX_COLUMNS, "columns")
        if '"' not in line:
            cells = line.split(separator)
        else:
            cells, taken = _quoted_record(lines[index : index + _SAMPLE_LINES], separator)
        if taken > 1 or _has_padding(line):
            cells = [cell and cell.strip(PADDING) for cell in cells]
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
    return [cell.strip(PADDING).strip('"') for cell in lines[0].split(separator)], 1
