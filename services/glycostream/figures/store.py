"""Keeps each patient's counts in PostgreSQL, where the dashboard and the command add them up.

Counting from the readings at each view would take minutes on a large site. Counts that rest on
history that has expired are kept as sums by ward and month, under no patient.
"""

import logging
import time
from collections.abc import Collection, Iterator
from datetime import datetime
from math import inf
from typing import Any, Final

import psycopg

from glycostream.database.arrays import as_array
from glycostream.database.write_lock import TAKE_WRITE_LOCK
from glycostream.figures import recent
from glycostream.figures.counting import COUNT_NAMES, CountKey, Counts, count_patient
from glycostream.figures.inputs import Measurement, PatientInputs, StayChange, lowers_glucose
from glycostream_schemas.units import SENSOR_MAX_MG_DL

_STEP_S: Final = 0.1  # The recorder waits for each step.
_AT: Final = "date_part('epoch', at)"
_PATIENTS_A_QUERY: Final = 1000
_COUNTS: Final = ", ".join(COUNT_NAMES)
_SUMMED: Final = [name for name in COUNT_NAMES if name != "recheck_minutes"]
_KEY: Final = "month, in_stay, ward, with_sensors"

_NEXT_PATIENTS: Final = f"""
    SELECT patient_id, status <> 'discharged' OR needs_counting FROM glycostream.patients
    WHERE patient_id > %s ORDER BY patient_id LIMIT {_PATIENTS_A_QUERY}"""
_SITE: Final = """
    SELECT timezone, extract(epoch FROM coalesce(figures_from, '-infinity'))::float8,
           (SELECT date_part('epoch', coalesce(min(at), now())) FROM glycostream.heartbeats),
           date_part('epoch', CASE WHEN are_changes_flagged THEN figures_to ELSE '-infinity' END)
    FROM glycostream.site"""
_READINGS: Final = f"AND mg_dl <= {SENSOR_MAX_MG_DL}"
# With the one before, which shows since when the sensor has been silent.
_READINGS_FROM: Final = f"""{_READINGS} AND at >= coalesce((
    SELECT max(at) FROM glycostream.readings
    WHERE patient_id = %(id)s {_READINGS} AND at < to_timestamp(%(start)s)), '-infinity')"""
_STORED: Final = f"""SELECT {_KEY}, since_s, {_COUNTS} FROM glycostream.figure_counts
    WHERE patient_id = %s AND since_s >= %s"""
_DELETE: Final = f"""DELETE FROM glycostream.figure_counts
    WHERE patient_id = %s AND ({_KEY}, since_s) = (%s, %s, %s, %s, %s)"""
_INSERT: Final = f"""
    INSERT INTO glycostream.figure_counts (patient_id, {_KEY}, since_s, ward_key, {_COUNTS})
    VALUES ({", ".join(["%s"] * (7 + len(COUNT_NAMES)))})"""
_SUM_EXPIRED: Final = f"""
    WITH expired AS (
        DELETE FROM glycostream.figure_counts
        WHERE patient_id = ANY(%(ids)s)
        AND since_s < extract(epoch FROM %(cutoff)s::timestamptz)::float8 RETURNING *
    ), rechecks AS (
        SELECT {_KEY}, array_agg(minutes ORDER BY minutes) AS minutes
        FROM expired, unnest(recheck_minutes) minutes GROUP BY {_KEY}
    )
    INSERT INTO glycostream.figure_counts AS old
        ({_KEY}, ward_key, recheck_minutes, {", ".join(_SUMMED)})
    SELECT {_KEY}, ward_key, coalesce(minutes, '{{}}'), {", ".join(f"sum({c})" for c in _SUMMED)}
    FROM expired LEFT JOIN rechecks USING ({_KEY}) GROUP BY {_KEY}, ward_key, minutes
    ON CONFLICT ({_KEY}) WHERE patient_id IS NULL DO UPDATE
    SET {", ".join(f"{c} = old.{c} + excluded.{c}" for c in _SUMMED)},
        recheck_minutes = old.recheck_minutes || excluded.recheck_minutes"""

log = logging.getLogger(__name__)


def recount(connection: psycopg.Connection[Any]) -> Iterator[None]:
    """Count again every patient whose counts may have changed, yielding between short steps."""
    [(_, _, counted_to, _)] = connection.execute(_SITE).fetchall()
    after = ""
    while patients := connection.execute(_NEXT_PATIENTS, [after]).fetchall():
        after, due = patients[-1][0], [id for id, is_due in patients if is_due]
        while due:
            with connection.transaction():
                connection.execute(TAKE_WRITE_LOCK)
                [site] = connection.execute(_SITE).fetchall()
                until = time.monotonic() + _STEP_S
                _recount_patient(connection, due.pop(), *site)
                while due and time.monotonic() < until:
                    _recount_patient(connection, due.pop(), *site)
            if due:
                yield
        if len(patients) == _PATIENTS_A_QUERY:
            yield
    connection.execute(
        "UPDATE glycostream.site SET figures_to = to_timestamp(%s), are_changes_flagged = true",
        [counted_to],
    )


def recent_from(connection: psycopg.Connection[Any]) -> float:
    """Give the time before which a new event is counted only if its patient is flagged."""
    [(_, _, now, counted_to)] = connection.execute(_SITE).fetchall()
    return float(max(now, counted_to) - recent.RECENT_S)


def flag(connection: psycopg.Connection[Any], patient_ids: Collection[str]) -> None:
    """Have these patients counted from the start of their history. Hold the write lock."""
    if patient_ids:
        connection.execute(
            """UPDATE glycostream.patients SET needs_counting = true
            WHERE patient_id = ANY(%s::text[]) AND NOT needs_counting""",
            [as_array(list(patient_ids))],
        )


def note_zone(connection: psycopg.Connection[Any], zone: str) -> None:
    """Before the site's zone is set: if it is another, flag those whose days it may divide."""
    connection.execute(
        """UPDATE glycostream.patients SET needs_counting = true
        WHERE status <> 'discharged' AND (SELECT timezone <> %s FROM glycostream.site)""",
        [zone],
    )


def close_before(connection: psycopg.Connection[Any], cutoff: datetime) -> None:
    """Before history is deleted, make the counts that rest on it final."""
    connection.execute(
        "UPDATE glycostream.site SET figures_from = greatest(figures_from, %s)", [cutoff]
    )


def sum_expired(connection: psycopg.Connection[Any], ids: list[str], cutoff: datetime) -> None:
    """Make these patients' final counts no patient's."""
    connection.execute(_SUM_EXPIRED, {"ids": ids, "cutoff": cutoff})


def stored_counts(connection: psycopg.Connection[Any]) -> Iterator[tuple[CountKey, Counts]]:
    """Give all the counts."""
    for row in connection.execute(f"SELECT {_KEY}, {_COUNTS} FROM glycostream.figure_counts"):
        yield CountKey(*row[:4]), Counts(*row[4:])


def _recount_patient(
    connection: psycopg.Connection[Any],
    patient_id: str,
    zone: str,
    from_s: float,
    now: float,
    counted_to: float,
) -> None:
    is_flagged = connection.execute(
        """UPDATE glycostream.patients SET needs_counting = false
        WHERE patient_id = %s AND needs_counting""",
        [patient_id],
    ).rowcount
    is_whole = is_flagged or not -inf < counted_to <= now
    try:
        new_from = None if is_whole else counted_to - recent.RECENT_S
        inputs, changed_from = _inputs(connection, patient_id, new_from, now)
        counted = count_patient(inputs, now, zone)
    except (KeyError, OverflowError, ValueError) as error:  # An unknown zone, or an absurd date.
        log.error("Left a patient out of the figures", extra={"error": type(error).__name__})
        return
    from_s = max(from_s, changed_from)
    new = {key: counts for key, counts in counted.items() if key.since >= from_s}
    rows = connection.execute(_STORED, [patient_id, from_s])
    old = {CountKey(*row[:5]): Counts(*row[5:]) for row in rows}
    gone = [(patient_id, *key) for key in old if old[key] != new.get(key)]
    added = [
        (patient_id, *key, key.ward_key, *vars(counts).values())
        for key, counts in new.items()
        if counts != old.get(key)
    ]
    for statement, values in ((_DELETE, gone), (_INSERT, added)):
        if values:
            connection.cursor().executemany(statement, values)


def _inputs(
    connection: psycopg.Connection[Any], patient_id: str, new_from: float | None, now: float
) -> tuple[PatientInputs, float]:
    """Read enough to count what may have changed, and give the `since` from which that is."""

    def rows(columns: str, table: str, more: str = "", start: float = 0) -> list[tuple[Any, ...]]:
        query = f"SELECT {_AT}, {columns} FROM glycostream.{table} WHERE patient_id = %(id)s {more}"
        return connection.execute(query, {"id": patient_id, "start": start}, binary=True).fetchall()

    def readings(which: str, start: float = 0) -> list[Measurement]:
        found = rows("mg_dl, in_mmol, sensor", "readings", which, start)
        return list(map(Measurement._make, found))

    changes = rows(", ".join(StayChange._fields[1:]), "stay_changes", "ORDER BY received_at, place")
    patient = PatientInputs(
        [StayChange(*row) for row in changes],
        [Measurement(*row) for row in rows("mg_dl, in_mmol", "blood_values")],
    )
    if new_from is not None:
        patient.readings = readings(_READINGS_FROM, recent.first_needed(patient, new_from))
        if (since := recent.first_changed(patient, new_from, now)) is not None:
            return patient, since
    patient.readings = readings(_READINGS)
    doses = rows("type, coalesce(amount, percent), drug_class", "doses")
    patient.doses = [at for at, *dose in doses if lowers_glucose(*dose)]
    return patient, -inf
