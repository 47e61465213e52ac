"""Follows admissions and discharges with the engine's own stay log, so the two cannot disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Final

import msgspec
import psycopg
from msgspec.structs import replace
from psycopg.rows import dict_row
from psycopg.types.json import Jsonb

from glycostream_schemas.events import Category
from glycostream_schemas.ward_names import plain_ward
from glycostream_streams.engine.patient import DISCHARGED_KEPT_S
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.stays import StayLog, admission_at_merge
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import CATEGORIES, Entry, epoch_ms

_DETAILS: Final = (
    *("timezone", "weight_kg", "age_years", "ward", "bed"),
    *("urgent_low", "low", "high", "sensor_expected"),
)
_OF_STAYS: Final = (Category.STAY, Category.RETRACTION)
_TIMES: Final = ("status_at", "updated_at", "heard_at", "discharged_at")
_SECONDS: Final = [f"coalesce(extract(epoch FROM {t}), {LONG_AGO})::bigint AS {t}" for t in _TIMES]

_LOAD: Final = f"""
    SELECT patient_id, status, stay_log, heard_by_id, {", ".join(_DETAILS)}, {", ".join(_SECONDS)}
    FROM glycostream.patients WHERE patient_id = ANY(%s)"""
_SAVED: Final = ("status", "stay_log", "heard_by_id", "ward_key", *_DETAILS)
_SAVE: Final = f"""
    UPDATE glycostream.patients
    SET needs_counting = true, {", ".join(f"{c} = %({c})s" for c in _SAVED)},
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
    heard_by_id: dict[str, int] | None  # Only of a patient who has had several ids.

    def take(self, entry: Entry) -> bool:
        """Apply an event. True if there is something to save."""
        now = entry.received_ms // 1000
        by_id = self.heard_by_id
        if now < (self.heard_at if by_id is None else by_id.get(entry.patient_id, LONG_AGO)):
            return False  # Kafka is being read again.
        if by_id is not None:
            by_id[entry.patient_id] = now
        before, category = self.log, CATEGORIES[entry.type]
        if self.is_discharged and now > self.heard_at + DISCHARGED_KEPT_S:
            self.log = StayLog()  # The engine has forgotten them, and monitors them anew.
        if category is Category.STAY:
            self.log = self.log.with_entry(_without_name(entry))
        elif category is Category.RETRACTION:
            self.log = self.log.with_retraction(entry)
        self.heard_at = max(self.heard_at, now)
        if self.log is before:
            return self.is_discharged
        was_discharged, self.is_discharged = self.is_discharged, self.log.profile().discharged
        if self.is_discharged and not was_discharged:
            self.discharged_at = now
        elif was_discharged and not self.is_discharged:
            stay_id = before.profile().stay_id
            is_resumed = stay_id is not None and stay_id == self.log.profile().stay_id
            if is_resumed or category is Category.RETRACTION:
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
            "heard_by_id": None if self.heard_by_id is None else Jsonb(self.heard_by_id),
            "discharged_at": self.discharged_at,
        }


def follow(
    connection: psycopg.Connection[Any], entries: Sequence[tuple[str, Entry]], discharged: set[str]
) -> None:
    """Update patients' rows by the entries that count for them, before their statements run."""
    # No other event changes the row of a patient who is not discharged.
    concerned = discharged | {id for id, entry in entries if CATEGORIES[entry.type] in _OF_STAYS}
    if not (entries := [(id, entry) for id, entry in entries if id in concerned]):
        return
    retracted = _retracted_discharges(connection, entries)
    stays = _load(connection, list({id for id, _ in entries}))
    changed = set()
    for id, entry in entries:
        detail = entry.detail or {}
        if CATEGORIES[entry.type] is Category.RETRACTION and not detail.get("only_earlier"):
            retracted.add((id, detail["retracts"]))
        elif entry.type == "discharge" and (id, entry.event_id) in retracted:
            continue
        if id not in stays:
            continue
        if entry.patient_id != id and stays[id].heard_by_id is None:
            stays[id].heard_by_id = {id: stays[id].heard_at}
        if stays[id].take(entry):
            changed.add(id)
    connection.cursor().executemany(_SAVE, [stays[id].row() | {"patient_id": id} for id in changed])


def merge(
    connection: psycopg.Connection[Any], old_id: str, survivor: str, now: int, is_unknown: bool
) -> None:
    """Give the survivor of a merge what the old id's stay adds to its own. Both have a row."""
    stays = _load(connection, [old_id, survivor])
    old, own = stays[old_id], stays[survivor]
    heard_by_id = (old.heard_by_id or {old_id: old.heard_at}) | (
        own.heard_by_id or {survivor: own.heard_at}
    )
    log, former = own.log, old.log.profile()
    if former.discharged and is_unknown:
        log = log.with_entry(Entry("discharge", survivor, 1000 * former.status_at, 1000 * now))
    elif admission := admission_at_merge(log.profile(), former, now, old.heard_at):
        log = log.with_entry(admission)
    is_discharged = log.profile().discharged
    # The old id's discharge says nothing of a stay that the survivor is still in.
    discharged_at = max(own.discharged_at, old.discharged_at if is_discharged else LONG_AGO)
    heard_at = max(own.heard_at, old.heard_at)
    both = _RecordedStay(heard_at, discharged_at, log, is_discharged, heard_by_id)
    connection.execute(_SAVE, both.row() | {"patient_id": survivor})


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


def _without_name(entry: Entry) -> Entry:
    """The name has a column of its own, and the log has no use for it."""
    return replace(entry, detail={k: v for k, v in (entry.detail or {}).items() if k != "name"})


def _load(connection: psycopg.Connection[Any], patient_ids: list[str]) -> dict[str, _RecordedStay]:
    with connection.cursor(row_factory=dict_row) as cursor:
        rows = cursor.execute(_LOAD, [patient_ids])
        return {row.pop("patient_id"): _stay_from(row) for row in rows}


def _retracted_discharges(
    connection: psycopg.Connection[Any], entries: Sequence[tuple[str, Entry]]
) -> set[tuple[str, str | None]]:
    """A retraction travels on another topic than its discharge, and can overtake it."""
    ids = [(id, e.event_id) for id, e in entries if e.type == "discharge" and e.event_id]
    return (
        set(connection.execute(_RETRACTED, list(map(list, zip(*ids, strict=True)))))
        if ids
        else set()
    )


def _stay_from(row: dict[str, Any]) -> _RecordedStay:
    status, stored = row.pop("status"), row.pop("stay_log")
    heard_at, discharged_at = row.pop("heard_at"), row.pop("discharged_at")
    is_discharged, heard_by_id = status == "discharged", row.pop("heard_by_id")
    if stored is None:
        log = StayLog(Profile(admitted=status == "admitted", discharged=is_discharged, **row))
    else:
        log = _decode(stored)
    return _RecordedStay(heard_at, discharged_at, log, is_discharged, heard_by_id)
