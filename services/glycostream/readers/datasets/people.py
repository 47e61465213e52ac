"""Finds a person's age and weight in the table of people that lies beside their recording."""

from functools import lru_cache
from pathlib import Path
from typing import Final

from glycostream.readers.cells import number
from glycostream.readers.log import Origin
from glycostream.readers.options import Unreadable
from glycostream.readers.sheet import ABSENT, Header
from glycostream.readers.source import STDIN
from glycostream.readers.tables import is_workbook, text_tables, workbook_tables

_ID: Final = "person id|patient number"
_COLUMNS: Final = {"age_years": "age( years)?", "weight_kg": "weight kg"}


def lists_people(header: Header) -> bool:
    """Whether this is the header of a table with one row for each person."""
    return header.has(_ID, _COLUMNS["age_years"]) and not header.has(".*(time|date).*")


def details_of(person: str, origin: Origin, levels_up: int = 0) -> dict[str, float]:
    """The admission's fields for a person. The table is at most `levels_up` above their file."""
    if origin.path == STDIN:
        return {}
    for folder in origin.path.resolve().parents[: levels_up + 1]:
        for table in [*folder.glob("people.csv"), *sorted(folder.glob("Shanghai*Summary.xls*"))]:
            try:
                people = _people_in(table, table.stat().st_mtime_ns)
            except (OSError, Unreadable):
                origin.summary.note(f"{table.name} cannot be read, so ages are unknown")
                continue
            if person in people:
                return dict(people[person])
    return {}


@lru_cache(maxsize=8)
def _people_in(path: Path, _modified_ns: int) -> dict[str, dict[str, float]]:
    data = path.read_bytes()
    for table in workbook_tables(data).values() if is_workbook(data) else text_tables(data):
        if table and lists_people(header := Header(table[0][1])):
            columns = {name: header.find(label) for name, label in _COLUMNS.items()}
            return {
                row[header.find(_ID)]: {
                    name: value
                    for name, column in columns.items()
                    if column != ABSENT and (value := number(row[column])) is not None
                }
                for _, row in table[1:]
                if len(row) >= len(header.labels)
            }
    return {}
