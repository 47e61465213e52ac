"""Makes a merged id's history the survivor's, and counts its later records for the survivor."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Final

import orjson
import psycopg

from glycostream.database.arrays import as_array
from glycostream.recorder import (
    earlier_forecasts,
    erasure,
    forecasts,
    output_statements,
    statements,
    stays,
)
from glycostream.recorder.decoding import Write
from glycostream_streams.engine.window import ECHO_MG_DL, ECHO_S

_OLD: Final = "old.patient_id = %(old)s"


def _survivor_has(table: str, condition: str) -> str:
    return f"""{_OLD} AND EXISTS (
        SELECT FROM glycostream.{table} own WHERE own.patient_id = %(survivor)s AND {condition})"""


def _same(*columns: str) -> str:
    return " AND ".join(f"own.{column} = old.{column}" for column in columns)


_ECHO: Final = f"""abs(own.mg_dl - old.mg_dl) <= {ECHO_MG_DL}
    AND own.at BETWEEN old.at - interval '{ECHO_S} s' AND old.at + interval '{ECHO_S} s'"""
_NOT_TWO_IDS: Final = "coalesce(own.event_id = old.event_id, true)"
# When a row of the old id says what one of the survivor's does.
_DUPLICATES: Final = {
    "readings": f"{_ECHO} AND {_same('sensor')}",
    "blood_values": f"{_same('at', 'mg_dl')} AND {_NOT_TWO_IDS}",
    "doses": f"""{_same("at", "type")} AND {_NOT_TWO_IDS}
        AND (own.amount, own.percent, own.nutrition_state, own.drug_class)
        IS NOT DISTINCT FROM (old.amount, old.percent, old.nutrition_state, old.drug_class)""",
    "sensor_stops": _same("at", "sensor"),
    "mistimed_readings": _same("sensor"),
    "retractions": _same("event_id"),
    **dict.fromkeys(("nights", "explanations"), _same("at")),
}
# Two ids' senders may have numbered different events alike. Both stay, and one loses its number.
_NUMBERED_ALIKE: Final = {
    "blood_values": _same("event_id"),
    "doses": _same("event_id"),
}
_MOVED_WHOLE: Final = (
    *("alerts", "alert_changes", "page_receipts"),
    *("stay_changes", "withdrawn_events", "bedside_entries"),
)
_MOVE_HISTORY: Final = (
    f"DELETE FROM glycostream.figure_counts old WHERE {_OLD}",  # The survivor is counted anew.
    f"UPDATE glycostream.stay_changes old SET is_merged = true WHERE {_OLD}",
    """DELETE FROM glycostream.nights own
    WHERE patient_id = %(survivor)s AND record->>'probability' IS NULL
      AND at IN (SELECT at FROM glycostream.nights WHERE patient_id = %(old)s)""",
    *(
        f"DELETE FROM glycostream.{table} old WHERE {_survivor_has(table, condition)}"
        for table, condition in _DUPLICATES.items()
    ),
    *(
        f"UPDATE glycostream.{table} old SET event_id = NULL WHERE {_survivor_has(table, alike)}"
        for table, alike in _NUMBERED_ALIKE.items()
    ),
    f"""UPDATE glycostream.readings old SET event_id = NULL WHERE {_OLD} AND EXISTS (
        SELECT FROM glycostream.readings WHERE sensor = old.sensor
        AND {statements.has_reading_id("%(survivor)s", "old.event_id")} OFFSET 0)""",
    "UPDATE glycostream.readings old SET is_copy = true WHERE "
    + _survivor_has(
        "readings", f"{_ECHO} AND NOT own.is_copy AND NOT (own.is_sensor_id AND old.is_sensor_id)"
    ),
    *(
        f"""UPDATE glycostream.{table} old
        SET record = record || jsonb_build_object('patient_id', %(survivor)s::text) WHERE {_OLD}"""
        for table in ("nights", "explanations")
    ),
    *(
        f"UPDATE glycostream.{table} old SET patient_id = %(survivor)s WHERE {_OLD}"
        for table in (*_DUPLICATES, *_MOVED_WHOLE)
    ),
)
_IS_KNOWN: Final = """SELECT FROM glycostream.patients
    WHERE patient_id = %(survivor)s AND (status <> 'not admitted' OR has_glucose_or_insulin)"""
_JOIN_ROWS: Final = f"""
    INSERT INTO glycostream.patients AS own
        (patient_id, name, name_at, has_sensor, has_glucose_or_insulin)
    SELECT %(survivor)s, name, NULL, has_sensor, has_glucose_or_insulin
    FROM glycostream.patients old WHERE {_OLD}
    ON CONFLICT (patient_id) DO UPDATE
    SET name = coalesce(own.name, excluded.name),
        has_sensor = own.has_sensor OR excluded.has_sensor,
        has_glucose_or_insulin = own.has_glucose_or_insulin OR excluded.has_glucose_or_insulin"""
_REDIRECT: Final = (
    "DELETE FROM glycostream.patients WHERE patient_id = %(old)s",
    "DELETE FROM glycostream.merged_ids WHERE patient_id = %(survivor)s",
    "UPDATE glycostream.merged_ids SET survivor = %(survivor)s WHERE survivor = %(old)s",
    "INSERT INTO glycostream.merged_ids VALUES (%(old)s, %(survivor)s, %(at)s, %(into)s)",
)
# As in the engine, the history stays where it went, and only later events go to the other id.
_POINT_ELSEWHERE: Final = """
    WITH RECURSIVE passing AS (
        SELECT %(old)s::text AS id
        UNION SELECT patient_id FROM glycostream.merged_ids JOIN passing ON merged_into = id
    )
    UPDATE glycostream.merged_ids SET survivor = %(survivor)s,
        at = CASE patient_id WHEN %(old)s THEN %(at)s ELSE at END,
        merged_into = CASE patient_id WHEN %(old)s THEN %(into)s ELSE merged_into END
    WHERE patient_id IN (SELECT id FROM passing) AND %(into)s NOT IN (SELECT id FROM passing)"""


def apply(connection: psycopg.Connection[Any], merge: Write) -> None:
    """Apply a merge. One that is known already changes nothing, and one that reverses it wins."""
    old, into = merge.patient_id, merge.values["into"]
    erased_until = erasure.erased_until(connection, [into]).get(into)
    if erased_until and merge.arrived_at <= erased_until:  # Erased before this merge was read.
        erasure.erase(connection, old, force=True)
        return
    merged = _merged(connection, [old, into])
    survivor, into_merged_at = merged.get(into, (into, merge.arrived_at))
    values = {"old": old, "into": into, "survivor": survivor, "at": merge.arrived_at}
    if old in merged:
        if merge.arrived_at > merged[old][1]:
            connection.execute(_POINT_ELSEWHERE, values)
        return
    if survivor == old:
        if merge.arrived_at <= into_merged_at:
            return
        values["survivor"] = survivor = into
    is_unknown = not connection.execute(_IS_KNOWN, values).rowcount
    if connection.execute(_JOIN_ROWS, values).rowcount:
        stays.merge(connection, old, survivor, int(merge.arrived_at.timestamp()), is_unknown)
    earlier_forecasts.pack_patients(connection, [old, survivor])
    forecasts.move(connection, old, survivor)
    for statement in (*_MOVE_HISTORY, *_REDIRECT):
        connection.execute(statement, values)


def for_survivors(connection: psycopg.Connection[Any], writes: Sequence[Write]) -> list[Write]:
    """Address each write for a merged id to its survivor."""
    merged = _merged(connection, list({write.patient_id for write in writes}))
    if not merged:
        return list(writes)
    addressed = []
    for write in writes:
        if write.patient_id not in merged:
            addressed.append(write)
            continue
        survivor, merged_at = merged[write.patient_id]
        # An id's events and its merge share a partition, so an earlier one is being read again.
        if not write.entry or write.arrived_at >= merged_at:
            addressed.append(_addressed(write, survivor))
    return addressed


def _addressed(write: Write, survivor: str) -> Write:
    values = write.values | {"patient_id": survivor, "is_merged": True}
    if values.get("record") and write.statement != output_statements.ALERT:  # That keeps its id.
        record = orjson.loads(write.values["record"]) | {"patient_id": survivor}
        values["record"] = orjson.dumps(record).decode()
    return write._replace(patient_id=survivor, values=values)


def _merged(
    connection: psycopg.Connection[Any], patient_ids: list[str]
) -> dict[str, tuple[str, datetime]]:
    rows = connection.execute(
        """SELECT patient_id, survivor, at FROM glycostream.merged_ids
        WHERE patient_id = ANY(%s::text[])""",
        [as_array(patient_ids)],
    )
    return {patient_id: (survivor, at) for patient_id, survivor, at in rows}
