"""The delivery log's format, and what a run of its records comes to.

The log is one compacted partition. Its keys are `lease`, `position` and `alert/ALERT_ID`, and
each value is JSON with a `version`. Each record's `writer` header is TERM:OWNER:COUNT. A pager
takes over by writing under a higher term, and whatever a lower one writes after that is void.
"""

import logging
from contextlib import suppress
from typing import Final, NamedTuple, Self

import orjson
from pydantic import BaseModel, ValidationError

from glycostream.pager.cases import Case
from glycostream.pager.desk import Desk
from glycostream_streams.runtime.errors import Refusal

VERSION: Final = 1
LEASE: Final = "lease"
POSITION: Final = "position"
ALERT: Final = "alert/"
WRITER_HEADER: Final = "writer"

log = logging.getLogger(__name__)


class Writer(NamedTuple):
    """One pager's time in charge. Two that claim the same term are ordered by owner."""

    term: int
    owner: str


class Entry(BaseModel):
    """A value in the log."""

    version: int = VERSION

    def encode(self) -> bytes:
        """Give the record's value."""
        return self.model_dump_json().encode()

    @classmethod
    def decode(cls, value: bytes | None) -> Self | None:
        """Give None for a value that is absent or damaged. Raises Refusal for a later version."""
        with suppress(orjson.JSONDecodeError, ValidationError):
            document = orjson.loads(value or b"")
            if (version := Entry.model_validate(document).version) > VERSION:
                raise Refusal(
                    f"the delivery log has version {version} and this release reads {VERSION}; "
                    "run the release that wrote it"
                )
            return cls.model_validate(document)
        return None


class Lease(Entry):
    """The active pager's sign of life."""

    released: bool = False


class Position(Entry):
    """How far the alerts topic is accounted for by the entries before this one."""

    topic_id: str
    # If the log is deleted and made again, a position may land there without those entries.
    log_id: str
    offsets: dict[int, int]


class Filed(Entry):
    """An alert's case or, once that is closed, only when."""

    case: Case | None = None
    closed_s: float | None = None


class Restored(NamedTuple):
    """What a shift starts from."""

    cases: dict[str, Case]
    closed: dict[str, float]
    position: Position | None
    damaged: list[str]


class Ledger:
    """The latest valid value of each key."""

    def __init__(self) -> None:
        self.holder = Writer(0, "")
        self.count = 0  # Of the holder's writes.
        self._values: dict[str, bytes] = {}

    def read(self, key: str, value: bytes | None, header: bytes) -> bool:
        """Take the log's next record. False if it is void."""
        try:
            term, owner, number = header.decode().split(":")
            writer, count = Writer(int(term), owner), int(number)
        except ValueError:
            return False
        if writer < self.holder:
            return False
        self.count = max(count, self.count) if writer == self.holder else count
        self.holder = writer
        if value is None:
            self._values.pop(key, None)
        else:
            self._values[key] = value
        return True

    def lease(self) -> Lease | None:
        """Give the holder's last sign of life."""
        return Lease.decode(self._values.get(LEASE))

    def restore(self) -> Restored:
        """Decode everything. After any damage, the alerts topic is read again from its start."""
        cases, closed, damaged = {}, {}, []
        for key, value in self._values.items():
            if not key.startswith(ALERT):
                continue
            alert_id, filed = key.removeprefix(ALERT), Filed.decode(value)
            if filed and filed.case and filed.case.alert.alert_id == alert_id:
                cases[alert_id] = filed.case
            elif filed and filed.closed_s is not None:
                closed[alert_id] = filed.closed_s
            else:
                damaged.append(alert_id)
        if damaged:
            log.error("Entries of the delivery log are damaged", extra={"count": len(damaged)})
        position = None if damaged else Position.decode(self._values.get(POSITION))
        return Restored(cases, closed, position, damaged)


def changes_of(desk: Desk) -> list[tuple[str, bytes | None]]:
    """Give the keys and values that the desk has not saved, and count them as saved."""
    changes = []
    while desk.unsaved:
        alert_id = desk.unsaved.pop()
        filed = Filed(case=desk.cases.get(alert_id), closed_s=desk.closed.get(alert_id))
        is_forgotten = filed.case is None and filed.closed_s is None
        changes.append((ALERT + alert_id, None if is_forgotten else filed.encode()))
    return changes


def header_for(writer: Writer, count: int) -> tuple[str, bytes]:
    """Give the header for a writer's next record."""
    return WRITER_HEADER, f"{writer.term}:{writer.owner}:{count}".encode()
