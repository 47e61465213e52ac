"""Follows admissions and discharges with the engine's own rules, so the two cannot disagree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Final

import psycopg
from psycopg.rows import dict_row

from glycostream_streams.engine.patient import DISCHARGED_KEPT_S
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import Entry

_DETAILS: Final = (
    *("timezone", "weight_kg", "age_years", "ward", "bed"),
    *("urgent_low", "low", "high"),
)
_TIMES: Final = ("status_at", "updated_at", "heard_at", "discharged_at")
_SECONDS: Final = [f"coalesce(extract(epoch FROM {t}), {LONG_AGO})::bigint AS {t}" for t in _TIMES]

_LOAD: Final = f"""
    SELECT patient_id, status, {", ".join(_DETAILS)}, {", ".join(_SECONDS)}
    FROM glycostream.patients WHERE patient_id = ANY(%s)"""
_SAVE: Final = f"""
    UPDATE glycostream.patients
    SET status = %(status)s, {", ".join(f"{name} = %({name})s" for name in _DETAILS)},
        {", ".join(f"{t} = to_timestamp(nullif(%({t})s, {LONG_AGO}))" for t in _TIMES)}
    WHERE patient_id = %(patient_id)s"""


@dataclass
class _Stay:
    """Times are epoch seconds, and LONG_AGO is never."""

    heard_at: int
    discharged_at: int
    profile: Profile

    def take(self, entry: Entry) -> bool:
        """Apply an event. True if there is something to save."""
        now, at = entry.received_ms // 1000, entry.at_ms // 1000
        if now < self.heard_at:  # Kafka is being read again.
            return False
        before = self.profile
        if before.discharged and now > self.heard_at + DISCHARGED_KEPT_S:
            self.profile = Profile()  # The engine has forgotten them, and monitors them anew.
        if entry.type == "admission":
            self.profile = self.profile.after_admission(at, entry.detail or {})
        elif entry.type == "discharge" and not before.discharged:
            self.profile = self.profile.after_discharge(at, entry.detail or {})
            self.discharged_at = now if self.profile.discharged else self.discharged_at
        self.heard_at = now
        return self.profile.discharged or self.profile != before

    def row(self) -> dict[str, Any]:
        profile = self.profile
        admitted = "admitted" if profile.admitted else "not admitted"
        return {
            **{name: getattr(profile, name) for name in (*_DETAILS, "status_at", "updated_at")},
            "status": "discharged" if profile.discharged else admitted,
            "heard_at": self.heard_at,
            "discharged_at": self.discharged_at,
        }


def follow(connection: psycopg.Connection[Any], entries: Sequence[Entry]) -> None:
    """Update the rows of these entries' patients, which must exist."""
    with connection.cursor(row_factory=dict_row) as cursor:
        rows = cursor.execute(_LOAD, [list({entry.patient_id for entry in entries})])
        stays = {row.pop("patient_id"): _stay_from(row) for row in rows}
        changed = {entry.patient_id for entry in entries if stays[entry.patient_id].take(entry)}
        cursor.executemany(_SAVE, [stays[id].row() | {"patient_id": id} for id in changed])


def _stay_from(row: dict[str, Any]) -> _Stay:
    status, heard_at, discharged_at = map(row.pop, ("status", "heard_at", "discharged_at"))
    profile = Profile(admitted=status == "admitted", discharged=status == "discharged", **row)
    return _Stay(heard_at, discharged_at, profile)
