"""Chooses the reader for a file by what is in it."""

from collections.abc import Iterable
from typing import Final

from glycostream.readers.datasets import azt1d, brist1d, hupa, shanghai, uom
from glycostream.readers.datasets.people import lists_people
from glycostream.readers.log import Log, Origin
from glycostream.readers.options import Unreadable
from glycostream.readers.sheet import Header, Sheet
from glycostream.readers.tables import Table, is_workbook, text_tables, workbook_tables
from glycostream.readers.text import wide_encoding

_TABLE_FORMATS: Final = (uom.FORMAT, azt1d.FORMAT, hupa.FORMAT, shanghai.FORMAT, brist1d.FORMAT)


def is_event_stream(head: bytes) -> bool:
    """Whether the file is JSON Lines of our own events."""
    return head.decode(wide_encoding(head) or "utf-8-sig", "replace").lstrip().startswith("{")


def read_document(data: bytes, origin: Origin) -> list[Log]:
    """Read a whole file. Raises Unreadable if no reader knows it."""
    tables: Iterable[Table]
    tables = workbook_tables(data).values() if is_workbook(data) else text_tables(data)
    for table in tables:
        for index, (_, row) in enumerate(table[:50]):
            header = Header(row)
            if lists_people(header):
                raise Unreadable("a table of people, which gives their ages and weights")
            for kind in _TABLE_FORMATS:
                if kind.matches(header, origin):
                    origin.summary.format = kind.name
                    return kind.read(Sheet.below(origin, table, index))
    raise Unreadable("no known format")
