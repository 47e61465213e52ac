"""Collects one patient's events as a reader finds them, and accounts for the rows behind them."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import lru_cache
from typing import Any, Final

import orjson

from glycostream.formats.files import cells
from glycostream.formats.files.entries import AMOUNT_FIELDS, ParsedEvent, once_each, with_sensor_ids
from glycostream.formats.files.jsonlines import NO_TIME_MS
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.rows import ParsedRow, Row
from glycostream.formats.files.strays import stray_entries
from glycostream.formats.insulin_names import NamedInsulin
from glycostream_schemas import InvalidEvent, parse_event, units

FINGERSTICK: Final = "fingerstick or calibration, not a sensor reading"
# A file holds thousands of each, with a few hundred values and no other field that is a time.
_REPETITIVE: Final = ("glucose", "basal", "temp_basal")


@dataclass
class Log:
    """One recording. Without a `patient_id` it gets one that is derived from its readings."""

    origin: Origin
    dataset: str
    patient_id: str | None = None
    zone: str | None = None
    # Set where the file itself says who this is, so that --patient cannot merge two people.
    person: str | None = None
    interpolated: bool = False
    # Set where no later file can add to the recording, as in a public data set.
    complete: bool = False
    # Set where local times were taken without their zone: the clock is right, the offset is not.
    wall_clock: bool = False
    admission: dict[str, Any] = field(default_factory=dict)
    entries: list[ParsedEvent] = field(default_factory=list)
    bad_rows: list[tuple[Origin, int, str]] = field(default_factory=list)

    def add(self, line: int, at: datetime, kind: str, **fields: Any) -> None:
        """Log an event. It is validated later."""
        self.entries.append(ParsedEvent(at, {"type": kind, **fields}, self.origin, line))

    def reject(self, line: int, problem: str) -> None:
        """Log a row of which no event can be made."""
        self.bad_rows.append((self.origin, line, problem))

    def glucose(
        self, line: int, at: datetime, cell: str, unit: str | None, device: str = ""
    ) -> None:
        """Log the reading in a cell, if it has one."""
        if fields := _reading_in(cell, unit):
            self.entries.append(ParsedEvent(at, fields.copy(), self.origin, line, device))

    def blood(
        self, line: int, at: datetime, cell: str, unit: str | None, method: str | None = "meter"
    ) -> None:
        """Log the finger-prick or laboratory value in a cell, unless it is blank or zero."""
        if cells.is_blank(cell):
            return
        value, own_unit, limit = cells.blood_value(cell)
        if value == 0:
            self.origin.skip(line, "a blood value of 0, which stands for none")
            return
        fields = {"value": value, "unit": own_unit or unit, "method": method, "limit": limit}
        self.add(line, at, "blood_glucose", **{k: v for k, v in fields.items() if v is not None})

    def amount(self, line: int, at: datetime, kind: str, cell: str, **fields: Any) -> None:
        """Log the dose or meal in a cell, unless the cell is blank or zero."""
        if not cells.is_blank(cell) and (value := cells.quantity(cell)) != 0:
            fields[AMOUNT_FIELDS[kind]] = cell if value is None else value
            self.add(line, at, kind, **fields)

    def injection(self, line: int, at: datetime, insulin: NamedInsulin, cell: str) -> None:
        """Log the dose in a cell, of an insulin that the row names."""
        named = {"insulin_type": insulin.insulin_type} if insulin.insulin_type else {}
        self.amount(line, at, insulin.event_type, cell, **named)

    def rate(self, line: int, at: datetime, cell: str) -> None:
        """Log the basal rate in a cell, unless it is blank. Zero is a rate."""
        if not cells.is_blank(cell):
            value = cells.quantity(cell)
            self.add(line, at, "basal", units_per_hour=cell if value is None else value)

    def reject_strays(self) -> None:
        """Reject the rows that have a wrong year, and name any other that is far from the rest."""
        wrong: dict[tuple[int, int], tuple[Origin, int, str]] = {}
        for entry, problem in () if self.complete else stray_entries(self.entries):
            if problem:
                wrong[id(entry.origin), entry.line] = entry.origin, entry.line, problem
            else:
                entry.origin.summary.note(
                    f"line {entry.line} is dated half a year or more from the others, and is kept"
                )
        if wrong:
            self.bad_rows += wrong.values()
            kept = [e for e in self.entries if (id(e.origin), e.line) not in wrong]
            # An admission may have been dated by the row that has gone.
            begins = min(e.at for e in kept if e.fields["type"] != "admission")
            self.entries = [e._replace(at=begins) if e.at < begins else e for e in kept]

    def anonymous_id(self) -> str:
        """An id that is the same however the file is named or saved, and names nobody."""
        sensed = (entry for entry in self.entries if entry.fields["type"] == "glucose")
        readings = ((entry.at, entry.fields.get("value")) for entry in sensed)
        facts = {(at.timestamp() // 60, v) for at, v in readings if isinstance(v, float)}
        facts = facts or {(entry.at.timestamp(), 0.0) for entry in self.entries}
        digest = hashlib.blake2b(orjson.dumps(sorted(facts)), digest_size=4).hexdigest()
        return f"{self.dataset}-{digest}"

    def finish(self, patient_id: str, with_events: bool = True) -> Iterator[ParsedRow]:
        """Give the admission, then each event once and in time order, then the bad rows.

        Unless `with_events`, one that differs from a valid one only in its time is not validated.
        """

        def where(origin: Origin, line: int) -> str:
            # The name of a vendor's export often holds the name of the person.
            return f"{origin.summary.name if self.patient_id else patient_id}:{line}"

        received_ms, admitted = NO_TIME_MS, self.zone is None
        entries = once_each(with_sensor_ids(self.entries), is_one_sensor=self.complete)
        # A valid payload's text on either side of its time, by its fields and all that can make
        # a time invalid.
        valid: dict[tuple[bytes, int, timedelta | None], tuple[bytes, bytes]] = {}
        for at, fields, origin, line, _ in entries:
            likeness = orjson.dumps(fields), at.year, at.utcoffset()
            if around := valid.get(likeness):
                received_ms = round(at.timestamp() * 1000)
                origin.used.add(line)
                yield Row(received_ms, orjson.dumps(at).join(around), where(origin, line)), None
                continue
            head = {"type": fields["type"], "patient_id": patient_id, "at": at.isoformat()}
            payload = orjson.dumps(head | fields)
            try:
                event = parse_event(payload)
            except InvalidEvent as error:
                origin.rejected.setdefault(line, str(error))
                yield Row(received_ms, payload, where(origin, line), str(error)), None
                continue
            if not with_events and event.type in _REPETITIVE and not event.event_id:
                before, key, after = payload.partition(b'"at":')
                valid[likeness] = before + key, after.removeprefix(orjson.dumps(head["at"]))
            received_ms = round(at.timestamp() * 1000)
            if not admitted:
                admitted = True
                first = self._admission(head)
                yield Row(received_ms, first, where(origin, line)), parse_event(first)
            origin.used.add(line)
            yield Row(received_ms, payload, where(origin, line)), event
        for origin, line, problem in self.bad_rows:
            origin.rejected.setdefault(line, problem)
            # The row's own text stays out: it may hold a name or a date of birth.
            payload = orjson.dumps({"patient_id": patient_id, "line": line})
            yield Row(received_ms, payload, where(origin, line), problem), None

    def _admission(self, head: dict[str, Any]) -> bytes:
        fields = head | {"type": "admission", "timezone": self.zone}
        types = {entry.fields["type"] for entry in self.entries}
        if "blood_glucose" in types and "glucose" not in types:  # A meter's export.
            fields["sensor_expected"] = False
        for name, value in self.admission.items():
            try:
                parse_event(fields | {name: value})
                fields[name] = value
            except InvalidEvent as error:
                self.origin.summary.note(f"left out of the admission: {error}")
        return orjson.dumps(fields)


@lru_cache(maxsize=8192)
def _reading_in(cell: str, unit: str | None) -> dict[str, Any] | None:
    if cells.is_blank(cell):
        return None
    value, own_unit = cells.glucose_value(cell)
    unit = own_unit or unit
    if isinstance(value, float) and _is_error_code(value, unit):
        return {"type": "sensor_error", "code": f"{value:g}"}
    return {"type": "glucose", "value": value, "unit": unit}


def _is_error_code(value: float, unit: str | None) -> bool:
    if unit == "mmol/L":  # A number too large for this unit is rejected: the unit may be wrong.
        return 0 <= units.to_mg_dl(value, "mmol/L") <= units.ERROR_CODE_MAX_MG_DL
    return 0 <= value <= units.ERROR_CODE_MAX_MG_DL or value > units.SENSOR_MAX_MG_DL
