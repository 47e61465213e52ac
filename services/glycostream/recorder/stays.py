"""Follows admissions and discharges with the engine's own stay log, so the two cannot disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Final

import msgspec
import psycopg
from psycopg.rows import dict_row

from glycostream_schemas.events import Category
from glycostream_schemas.ward_names import plain_ward
from glycostream_streams.engine.patient import DISCHARGED_KEPT_S
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.stays import StayLog
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import CATEGORIES, Entry, epoch_ms

_DETAILS: Final = (
    *("timezone", "weight_kg", "age_years", "ward", "bed"),
    *("urgent_low", "low", "high", "sensor_expected"),
)
_TIMES: Final = ("status_at", "updated_at", "heard_at", "discharged_at")
_SECONDS: Final = [f"coalesce(extract(epoch FROM {t}), {LONG_AGO})::bigint AS {t}" for t in _TIMES]

_LOAD: Final = f"""
    SELECT patient_id, status, stay_log, {", ".join(_DETAILS)}, {", ".join(_SECONDS)}
    FROM glycostream.patients WHERE patient_id = ANY(%s)"""
_SAVE: Final = f"""
    UPDATE glycostream.patients
    SET {", ".join(f"{c} = %({c})s" for c in ("status", "stay_log", "ward_key", *_DETAILS))},
        {", ".join(f"{t} = to_timestamp(nullif(%({t})s, {LONG_AGO}))" for t in _TIMES)}
    WHERE patient_id = %(patient_id)s"""
_RETRACTED: Final = """
    SELECT patient_id, event_id FROM glycostream.retractions
    WHERE (patient_id, event_id) IN (SELECT * FROM unnest(%s::text[], %s::text[]))"""

_encode: Final = msgspec.msgpack.Encoder().encode
_decode: Final = msgspec.msgpack.Decoder(StayLog).decode


@dataclass
class _RecordedStay:
    """A patient's row. Times are epoch seconds, and LONG_AGO is never."""

    heard_at: int
    discharged_at: int
    log: StayLog
    is_discharged: bool

    def take(self, entry: Entry) -> bool:
        """Apply an event. True if there is something to save."""
        now = entry.received_ms // 1000
        if now < self.heard_at:  # Kafka is being read again.
            return False
        before, category = self.log, CATEGORIES[entry.type]
        if self.is_discharged and now > self.heard_at + DISCHARGED_KEPT_S:
            self.log = StayLog()  # The engine has forgotten them, and monitors them anew.
        if category is Category.STAY:
            self.log = self.log.with_entry(entry)
        elif category is Category.RETRACTION:
            self.log = self.log.with_retraction(entry)
        self.heard_at = now
        if self.log is before:
            return self.is_discharged
        was_discharged, self.is_discharged = self.is_discharged, self.log.profile().discharged
        if self.is_discharged and not was_discharged:
            self.discharged_at = now
        elif was_discharged and not self.is_discharged and category is Category.RETRACTION:
            self.discharged_at = LONG_AGO
        return True

    def row(self) -> dict[str, Any]:
        profile = self.log.profile()
        admitted = "admitted" if profile.admitted else "not admitted"
        return {
            **{name: getattr(profile, name) for name in (*_DETAILS, "status_at", "updated_at")},
            "status": "discharged" if profile.discharged else admitted,
            "ward_key": plain_ward(profile.ward),
            "stay_log": _encode(self.log),
            "heard_at": self.heard_at,
            "discharged_at": self.discharged_at,
        }


def follow(connection: psycopg.Connection[Any], entries: Sequence[Entry]) -> None:
    """Update the rows of these entries' patients, before the entries' own statements run."""
    retracted = _retracted_discharges(connection, entries)
    with connection.cursor(row_factory=dict_row) as cursor:
        rows = cursor.execute(_LOAD, [list({entry.patient_id for entry in entries})])
        stays = {row.pop("patient_id"): _stay_from(row) for row in rows}
        changed = set()
        for entry in entries:
            if CATEGORIES[entry.type] is Category.RETRACTION:
                retracted.add((entry.patient_id, (entry.detail or {})["retracts"]))
            elif entry.type == "discharge" and (entry.patient_id, entry.event_id) in retracted:
                continue
            if entry.patient_id in stays and stays[entry.patient_id].take(entry):
                changed.add(entry.patient_id)
        cursor.executemany(_SAVE, [stays[id].row() | {"patient_id": id} for id in changed])


def forget(connection: psycopg.Connection[Any], patient_ids: list[str], before: datetime) -> None:
    """Fold old admissions and discharges into the profile, so that former beds are not kept."""
    rows = connection.execute(
        """SELECT patient_id, stay_log FROM glycostream.patients
        WHERE patient_id = ANY(%s) AND stay_log IS NOT NULL""",
        [patient_ids],
    )
    # A short retention must not take away a discharge that the engine would still let be retracted.
    before_ms, folded = epoch_ms(before) - 1000 * DISCHARGED_KEPT_S, []
    for patient_id, stored in rows.fetchall():
        log = _decode(stored)
        if count := sum(event.order_ms < before_ms for event in log.events):
            base = StayLog(log.base, log.events[:count]).profile()
            folded.append((_encode(StayLog(base, log.events[count:])), patient_id))
    connection.cursor().executemany(
        "UPDATE glycostream.patients SET stay_log = %s WHERE patient_id = %s", folded
    )


def _retracted_discharges(
    connection: psycopg.Connection[Any], entries: Sequence[Entry]
) -> set[tuple[str, str | None]]:
    """A retraction travels on another topic than its discharge, and can overtake it."""
    ids = [(e.patient_id, e.event_id) for e in entries if e.type == "discharge" and e.event_id]
    return (
        set(connection.execute(_RETRACTED, list(map(list, zip(*ids, strict=True)))))
        if ids
        else set()
    )


def _stay_from(row: dict[str, Any]) -> _RecordedStay:
    status, stored = row.pop("status"), row.pop("stay_log")
    heard_at, discharged_at = row.pop("heard_at"), row.pop("discharged_at")
    is_discharged = status == "discharged"
    if stored is None:
        log = StayLog(Profile(admitted=status == "admitted", discharged=is_discharged, **row))
    else:
        log = _decode(stored)
    return _RecordedStay(heard_at, discharged_at, log, is_discharged)
