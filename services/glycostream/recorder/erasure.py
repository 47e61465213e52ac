"""Removes rows: all of one patient's, or everyone's that are older than the site keeps."""

import hashlib
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from typing import Any, Final

import psycopg

from glycostream.database.arrays import as_array
from glycostream.database.write_lock import TAKE_WRITE_LOCK
from glycostream.figures import store
from glycostream.recorder import stays

_DATED_TABLES: Final = (
    *("readings", "mistimed_readings", "sensor_stops", "blood_values", "doses", "retractions"),
    *("withdrawn_events", "bedside_entries", "earlier_forecasts", "nights", "explanations"),
)
_HISTORY_TABLES: Final = (
    *_DATED_TABLES,
    "alert_changes",
    "alerts",
    "page_receipts",
    "stay_changes",
)
_PACKED_FORECASTS: Final = """DELETE FROM glycostream.packed_forecasts WHERE patient_number = ANY(
    ARRAY(SELECT number FROM glycostream.patients WHERE patient_id = ANY(%(ids)s)))"""
# Each column that may be the only one to hold an id.
_IDS: Final = {"merged_ids": "survivor"} | dict.fromkeys(
    ("patients", "retractions", "page_receipts", "bedside_entries"), "patient_id"
)
_NEXT_IDS: Final = (
    " UNION ".join(
        f"""(SELECT DISTINCT {column} FROM glycostream.{table} WHERE {column} > %(after)s
    ORDER BY 1 LIMIT %(count)s)"""
        for table, column in _IDS.items()
    )
    + " ORDER BY 1 LIMIT %(count)s"
)
# A step takes more patients while it is quick, and few again once it is not.
_FEWEST_A_STEP: Final = 20
_MOST_A_STEP: Final = 160
_QUICK_S: Final = 0.1


class StillMonitored(Exception):
    """Erasing this patient would take a monitored bed, and its open alerts, off the ward page."""


def erase(
    connection: psycopg.Connection[Any], patient_id: str, *, force: bool = False
) -> dict[str, int]:
    """Delete a patient's rows, and bar all that has arrived so far. Gives the rows by table.

    Any id of a merged patient stands for all of them.
    """
    with connection.transaction():
        connection.execute(TAKE_WRITE_LOCK)
        patient_id, *former_ids = ids_of(connection, patient_id)
        ids = [patient_id, *former_ids]
        on_ward = connection.execute(
            "SELECT FROM glycostream.listed_patients WHERE patient_id = %s", [patient_id]
        )
        if on_ward.rowcount and not force:
            raise StillMonitored
        # Real time covers what the recorder has yet to read; the others, a clock that is ahead.
        connection.execute(
            """INSERT INTO glycostream.erasures AS old
            SELECT unnest(%(keys)s::bytea[]), greatest(now(), now,
                (SELECT heard_at + '1 s' FROM glycostream.patients WHERE patient_id = %(id)s),
                (SELECT max(received_at) FROM glycostream.readings WHERE patient_id = %(id)s),
                (SELECT max(received_at) FROM glycostream.blood_values WHERE patient_id = %(id)s),
                (SELECT max(at) FROM glycostream.merged_ids WHERE survivor = %(id)s),
                (SELECT max(received_at) FROM glycostream.doses WHERE patient_id = %(id)s),
                (SELECT max(received_at) FROM glycostream.sensor_stops WHERE patient_id = %(id)s),
                (SELECT max(at) FROM glycostream.mistimed_readings WHERE patient_id = %(id)s),
                (SELECT max(at) FROM glycostream.retractions WHERE patient_id = %(id)s),
                (SELECT max(at) FROM glycostream.withdrawn_events WHERE patient_id = %(id)s),
                (SELECT max(at) FROM glycostream.alerts WHERE patient_id = %(id)s))
            FROM ward.clock
            ON CONFLICT (patient_sha256) DO UPDATE SET until = greatest(old.until, excluded.until)
            """,
            {"keys": [_key(id) for id in ids], "id": patient_id},
        )
        # What the audit trail remembers of the last minutes. The trail itself cannot be altered.
        connection.execute("DELETE FROM glycostream.recent_entries WHERE patient_ids && %s", [ids])
        forecasts = connection.execute(_PACKED_FORECASTS, {"ids": ids}).rowcount
        deleted = {
            table: connection.execute(
                f"DELETE FROM glycostream.{table} WHERE patient_id = ANY(%s)", [ids]
            ).rowcount
            for table in (*_HISTORY_TABLES, "figure_counts", "merged_ids", "patients")
        }
        return {"forecasts": forecasts + deleted.pop("earlier_forecasts")} | deleted


def ids_of(connection: psycopg.Connection[Any], patient_id: str) -> list[str]:
    """Give all the ids of the patient who has this one, the surviving id first."""
    rows = connection.execute(
        """SELECT survivor, patient_id FROM glycostream.merged_ids WHERE survivor = coalesce(
            (SELECT survivor FROM glycostream.merged_ids WHERE patient_id = %(id)s), %(id)s)""",
        {"id": patient_id},
    ).fetchall()
    return [rows[0][0], *(former for _, former in rows)] if rows else [patient_id]


def erased_until(
    connection: psycopg.Connection[Any], patient_ids: Iterable[str]
) -> dict[str, datetime]:
    """For those of these patients who were erased, tell up to when."""
    rows = connection.execute(
        """SELECT id, until FROM unnest(%s::text[]) id, LATERAL (
            SELECT until FROM glycostream.erasures
            WHERE patient_sha256 = sha256(convert_to(id, 'UTF8')) OFFSET 0
        ) erasure""",
        [as_array(list(patient_ids))],
    )
    return dict(rows.fetchall())


def expire(connection: psycopg.Connection[Any], days: int) -> Iterator[int]:
    """Delete what is older than `days`, a few patients a step. Each step yields its row count.

    Open alerts stay, with their history, and so does the bed of a patient who was never discharged.
    """
    # The earlier of the two clocks, so that neither can wipe the history by being wrong.
    [(cutoff,)] = connection.execute(
        "SELECT least(now(), now) - make_interval(days => %s) FROM ward.clock", [days]
    ).fetchall()
    store.close_before(connection, cutoff)
    old = "patient_id = ANY(%(ids)s) AND at < %(cutoff)s"
    closed = (
        "alert_id NOT IN (SELECT alert_id FROM ward.open_alerts WHERE patient_id = ANY(%(ids)s))"
    )
    steps = [
        f"{_PACKED_FORECASTS} AND at < %(cutoff)s",
        *(f"DELETE FROM glycostream.{table} WHERE {old}" for table in _DATED_TABLES),
        f"DELETE FROM glycostream.alerts WHERE {old} AND {closed}",
        f"""DELETE FROM glycostream.alert_changes c WHERE {old}
        AND NOT EXISTS (SELECT FROM glycostream.alerts WHERE alert_id = c.alert_id)""",
        # A stay that reaches past the cutoff keeps the ward that it was on then, and what followed.
        f"""DELETE FROM glycostream.stay_changes c WHERE {old} AND (
            EXISTS (
                SELECT FROM glycostream.stay_changes WHERE patient_id = c.patient_id
                AND at > c.at AND at < %(cutoff)s AND ward IS NOT NULL
            ) OR NOT EXISTS (
                SELECT FROM glycostream.patients WHERE patient_id = c.patient_id
                AND (status = 'admitted' OR status_at >= %(cutoff)s)))""",
        # These go with their alert. They are on the real clock, and may be read before it.
        """DELETE FROM glycostream.page_receipts r
        WHERE patient_id = ANY(%(ids)s) AND at < now() - interval '1 day'
        AND NOT EXISTS (SELECT FROM glycostream.alerts WHERE alert_id = r.alert_id)""",
        """DELETE FROM glycostream.patients p
        WHERE patient_id = ANY(%(ids)s) AND (
            status = 'discharged' AND heard_at < %(cutoff)s
            OR status = 'not admitted' AND NOT has_sensor)
        AND NOT EXISTS (SELECT FROM glycostream.packed_forecasts WHERE patient_number = p.number)"""
        + "".join(
            f" AND NOT EXISTS (SELECT FROM glycostream.{table} WHERE patient_id = p.patient_id)"
            for table in _HISTORY_TABLES
        ),
        """DELETE FROM glycostream.merged_ids WHERE survivor = ANY(%(ids)s) AND at < %(cutoff)s
        AND NOT EXISTS (SELECT FROM glycostream.patients WHERE patient_id = survivor)""",
    ]
    after, count = "", _FEWEST_A_STEP
    while True:
        with connection.transaction():
            connection.execute(TAKE_WRITE_LOCK)
            began = time.monotonic()
            ids = [id for (id,) in connection.execute(_NEXT_IDS, {"after": after, "count": count})]
            if not ids:
                return
            store.sum_expired(connection, ids, cutoff)
            values = {"ids": ids, "cutoff": cutoff}
            deleted = sum(connection.execute(step, values).rowcount for step in steps)
            stays.forget(connection, ids, cutoff)
        is_quick = time.monotonic() - began < _QUICK_S
        after, count = ids[-1], min(2 * count, _MOST_A_STEP) if is_quick else _FEWEST_A_STEP
        yield deleted


def _key(patient_id: str) -> bytes:
    return hashlib.sha256(patient_id.encode()).digest()
