"""The SQL that applies one event or output. Applying it again, even much later, changes nothing."""

from typing import Final

from glycostream_streams.engine.window import ECHO_MG_DL, ECHO_S

ENSURE_PATIENTS: Final = """
    INSERT INTO glycostream.patients (patient_id) SELECT unnest(%s::text[])
    ON CONFLICT DO NOTHING"""


def _displace(table: str) -> str:
    """Delete an event that is corrected to one of another type."""
    return f"""DELETE FROM glycostream.{table} WHERE patient_id = %(patient_id)s
        AND event_id = %(event_id)s AND received_at <= %(received_at)s"""


def _event(table: str, other_table: str, columns: tuple[str, ...], same_event: str) -> str:
    """Insert a reading or a dose, unless it is retracted or a duplicate; or correct it."""
    return f"""
    WITH displaced AS ({_displace(other_table)})
    INSERT INTO glycostream.{table} AS old (patient_id, event_id, received_at, {", ".join(columns)})
    SELECT %(patient_id)s, %(event_id)s, %(received_at)s, {", ".join(f"%({c})s" for c in columns)}
    WHERE NOT EXISTS (
        SELECT FROM glycostream.retractions
        WHERE patient_id = %(patient_id)s AND event_id = %(event_id)s
    ) AND (EXISTS (
        SELECT FROM glycostream.{table}
        WHERE patient_id = %(patient_id)s AND event_id = %(event_id)s
    ) OR NOT EXISTS (
        SELECT FROM glycostream.{table} WHERE patient_id = %(patient_id)s AND {same_event}
    ))
    ON CONFLICT (patient_id, event_id) WHERE event_id IS NOT NULL DO UPDATE
    SET received_at = excluded.received_at, {", ".join(f"{c} = excluded.{c}" for c in columns)}
    WHERE excluded.received_at >= old.received_at
      AND ({", ".join(f"old.{c}" for c in columns)})
          IS DISTINCT FROM ({", ".join(f"excluded.{c}" for c in columns)})"""


READING: Final = _event(
    "readings",
    "doses",
    ("at", "mg_dl"),
    f"""at BETWEEN %(at)s - interval '{ECHO_S} s' AND %(at)s + interval '{ECHO_S} s'
    AND abs(mg_dl - %(mg_dl)s) <= {ECHO_MG_DL}""",
)

# Two doses that each have an id of their own are two doses, however alike.
DOSE: Final = _event(
    "doses",
    "readings",
    ("at", "type", "amount", "duration_min", "route"),
    """at = %(at)s AND type = %(type)s AND amount IS NOT DISTINCT FROM %(amount)s
    AND (event_id IS NULL OR %(event_id)s::text IS NULL)""",
)

SENSOR_ERROR: Final = _displace("readings")

# It is remembered, because it travels on another topic than a reading and can overtake it.
RETRACTION: Final = """
    WITH reading AS (
        DELETE FROM glycostream.readings
        WHERE patient_id = %(patient_id)s AND event_id = %(retracts)s
    ), dose AS (
        DELETE FROM glycostream.doses WHERE patient_id = %(patient_id)s AND event_id = %(retracts)s
    )
    INSERT INTO glycostream.retractions VALUES (%(patient_id)s, %(retracts)s, %(received_at)s)
    ON CONFLICT DO NOTHING"""


def _output(table: str) -> str:
    return f"""
    INSERT INTO glycostream.{table} AS old VALUES (%(patient_id)s, %(at)s, %(record)s)
    ON CONFLICT (patient_id, at) DO UPDATE SET record = excluded.record
    WHERE old.record <> excluded.record"""


FORECAST: Final = _output("forecasts")
NIGHT: Final = _output("nights")
EXPLANATION: Final = _output("explanations")

ALERT: Final = """
    WITH change AS (
        INSERT INTO glycostream.alert_changes
        VALUES (%(id)s, %(alert_id)s, %(sequence)s, %(patient_id)s, %(at)s, %(record)s)
        ON CONFLICT DO NOTHING
    )
    INSERT INTO glycostream.alerts AS old
    VALUES (%(alert_id)s, %(sequence)s, %(patient_id)s, %(kind)s, %(status)s, %(opened_at)s,
            %(at)s, %(record)s)
    ON CONFLICT (alert_id) DO UPDATE
    SET sequence = excluded.sequence, status = excluded.status, at = excluded.at,
        record = excluded.record
    WHERE (excluded.at, excluded.sequence) > (old.at, old.sequence)"""

# A heartbeat whose clock has not moved proves nothing new, so it leaves `as_of` alone.
HEARTBEAT: Final = """
    WITH gone AS (DELETE FROM glycostream.heartbeats WHERE partition >= %(partitions)s)
    INSERT INTO glycostream.heartbeats AS old
    VALUES (%(partition)s, %(partitions)s, %(at)s,
            least(%(published_at)s, now()) - make_interval(secs => greatest(%(lag_s)s, 0)))
    ON CONFLICT (partition) DO UPDATE
    SET partitions = excluded.partitions, at = excluded.at, as_of = excluded.as_of
    WHERE excluded.at <> old.at"""
