"""What every reader produces."""

from typing import NamedTuple

from glycostream_schemas import Event


class Row(NamedTuple):
    """An event as JSON, or a bad line with its `problem`. `origin` is "file:line"."""

    received_ms: int
    payload: bytes
    origin: str
    problem: str | None = None


# A row with the event that validating it gave, so that nobody has to parse it again.
ParsedRow = tuple[Row, Event | None]
