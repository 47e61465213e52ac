"""The SQL that applies one event or heartbeat. Applying it again, even later, changes nothing."""

from typing import Final

from glycostream_streams.engine.window import ECHO_MG_DL, ECHO_S

_THEIRS: Final = "patient_id = %(patient_id)s"
_NOT_RETRACTED: Final = f"""NOT EXISTS (
    SELECT FROM glycostream.retractions WHERE {_THEIRS} AND event_id = %(event_id)s)"""


def has_reading_id(patient_id: str, event_id: str) -> str:
    """Give the condition that finds a reading by its id. Only the index of hashes can serve it."""
    return f"""event_id IS NOT NULL
    AND hashtext(patient_id) = hashtext({patient_id}) AND hashtext(event_id) = hashtext({event_id})
    AND (patient_id = {patient_id} AND event_id = {event_id}) IS TRUE"""


# What makes a blood value or a dose a copy of one that was withdrawn: columns and their types.
_COPIED: Final = {
    "blood_values": {"mg_dl": "float8"},
    "doses": dict.fromkeys(("amount", "percent", "duration_min"), "float8")
    | dict.fromkeys(("type", "route", "insulin_type", "nutrition_state", "drug_class"), "text"),
}


def _content(table: str, written: str) -> str:
    """Give an event's time and content as JSON. `written` makes a column or a value of a name."""
    typed = (f"{written.format(name)}::{type}" for name, type in _COPIED[table].items())
    return f"jsonb_build_array(extract(epoch FROM {written.format('at')}), {', '.join(typed)})"


def _not_withdrawn(table: str) -> str:
    # One that arrived before the retraction is being read again.
    return f"""{_NOT_RETRACTED} AND NOT EXISTS (
        SELECT FROM glycostream.withdrawn_events WHERE {_THEIRS} AND event_id = %(event_id)s
        AND (at > %(received_at)s OR content = {_content(table, "%({})s")}))"""


def _event(table: str, columns: tuple[str, ...], duplicate: str) -> str:
    """Insert a blood value or a dose, unless it is retracted or a duplicate; or correct it.

    Its id is looked for in this table only, since a meter and a pump may number alike.
    """
    names = ("patient_id", "event_id", "received_at", *columns)
    theirs = f"SELECT FROM glycostream.{table} WHERE {_THEIRS}"
    return f"""
    INSERT INTO glycostream.{table} AS old ({", ".join(names)})
    SELECT {", ".join(f"%({name})s" for name in names)}
    WHERE {_not_withdrawn(table)} AND (
        EXISTS ({theirs} AND event_id = %(event_id)s) OR NOT EXISTS ({theirs} AND {duplicate})
    )
    ON CONFLICT (patient_id, event_id) WHERE event_id IS NOT NULL DO UPDATE
    SET {", ".join(f"{c} = excluded.{c}" for c in ("received_at", *columns))}
    WHERE excluded.received_at >= old.received_at
      AND ({", ".join(f"old.{c}" for c in columns)})
          IS DISTINCT FROM ({", ".join(f"excluded.{c}" for c in columns)})"""


_ECHO: Final = f"""at BETWEEN %(at)s - interval '{ECHO_S} s' AND %(at)s + interval '{ECHO_S} s'
    AND abs(mg_dl - %(mg_dl)s) <= {ECHO_MG_DL}"""
# Two sources may be two uploaders of one sensor. Two sensor ids are two sensors, however alike.
_OTHER_UPLOADER: Final = "sensor <> %(sensor)s AND NOT (is_sensor_id AND %(is_sensor_id)s)"
_OTHER_VERSION: Final = "event_id = %(event_id)s AND (at, mg_dl) <> (%(at)s, %(mg_dl)s)"

_SAME_ID: Final = has_reading_id("%(patient_id)s", "%(event_id)s")
_CONTENT: Final = "at, mg_dl, in_mmol, is_sensor_id"
_SENT: Final = "%(at)s, %(mg_dl)s, %(in_mmol)s, %(is_sensor_id)s"
_IS_COPY: Final = f"""EXISTS (
    SELECT FROM glycostream.readings WHERE {_THEIRS} AND {_ECHO} AND {_OTHER_UPLOADER}
    AND NOT is_copy AND ({_OTHER_VERSION}) IS NOT TRUE)"""

# It corrects the reading that has its id. Otherwise it is added, unless it is a duplicate.
_READING: Final = f"""corrected_elsewhere AS (
        DELETE FROM glycostream.readings
        WHERE {_SAME_ID} AND {_OTHER_VERSION} AND {_OTHER_UPLOADER}
        AND received_at <= %(received_at)s
    ), corrected AS (
        UPDATE glycostream.readings
        SET ({_CONTENT}, received_at, is_copy) = ({_SENT}, %(received_at)s, {_IS_COPY})
        WHERE {_SAME_ID} AND sensor = %(sensor)s AND received_at <= %(received_at)s
        AND ({_CONTENT}) <> ({_SENT}) AND {_NOT_RETRACTED}
    )
    INSERT INTO glycostream.readings
        (patient_id, event_id, sensor, {_CONTENT}, received_at, is_copy)
    SELECT %(patient_id)s, %(event_id)s, %(sensor)s, {_SENT}, %(received_at)s, {_IS_COPY}
    WHERE {_NOT_RETRACTED} AND NOT EXISTS (
        SELECT FROM glycostream.readings WHERE {_THEIRS} AND {_ECHO} AND sensor = %(sensor)s
    ) AND NOT EXISTS (
        SELECT FROM glycostream.readings WHERE {_SAME_ID} AND (
            sensor = %(sensor)s
            OR {_OTHER_VERSION} AND {_OTHER_UPLOADER} AND received_at > %(received_at)s))"""
READING: Final = f"WITH {_READING}"

READING_AHEAD: Final = f"""
    INSERT INTO glycostream.mistimed_readings AS old
    SELECT %(patient_id)s, %(sensor)s, %(received_at)s, %(at)s, %(mg_dl)s, %(in_mmol)s, %(event_id)s
    WHERE {_NOT_RETRACTED}
    ON CONFLICT (patient_id, sensor) DO UPDATE
    SET at = excluded.at, stamped_at = excluded.stamped_at, mg_dl = excluded.mg_dl,
        in_mmol = excluded.in_mmol, event_id = excluded.event_id
    WHERE (excluded.at, excluded.stamped_at) > (old.at, old.stamped_at)"""

# It joins the history, as in a backfill. The views tell whether it came from a wrong clock.
LATE_READING: Final = f"WITH mistimed AS ({READING_AHEAD}), {_READING}"

_DOSE_CONTENT: Final = (
    "amount",
    "percent",
    "nutrition_state",
    "starts_at",
    "drug_class",
    "drug_name",
)
# Two doses that each have an id of their own are two doses, however alike.
DOSE: Final = _event(
    "doses",
    ("at", "type", "duration_min", "route", "insulin_type", *_DOSE_CONTENT),
    f"""at = %(at)s AND (event_id IS NULL OR %(event_id)s::text IS NULL)
    AND coalesce(insulin_type = %(insulin_type)s, type = %(type)s)
    AND {" AND ".join(f"{c} IS NOT DISTINCT FROM %({c})s" for c in _DOSE_CONTENT)}""",
)

# As with doses, two that each have an id of their own are two, and either can be withdrawn.
BLOOD_VALUE: Final = _event(
    "blood_values",
    ("at", "mg_dl", "in_mmol", "method", "off_scale"),
    "at = %(at)s AND mg_dl = %(mg_dl)s AND (event_id IS NULL OR %(event_id)s::text IS NULL)",
)

_TOLD: Final = "%(at)s, %(type)s, %(event_id)s, %(stay_id)s, %(ward)s"
# The newest admission's name holds, and a device's only fills a blank. A device changes no stay.
STAY_CHANGE: Final = f"""
    WITH named AS (
        UPDATE glycostream.patients
        SET name = %(name)s, name_at = CASE WHEN NOT %(update_only)s THEN %(at)s END
        WHERE {_THEIRS} AND %(name)s::text IS NOT NULL
        AND (name IS NULL OR NOT %(update_only)s AND %(at)s >= coalesce(name_at, '-infinity'))
    )
    INSERT INTO glycostream.stay_changes
        (patient_id, at, type, event_id, stay_id, ward, age_years, timezone, received_at, place)
    SELECT %(patient_id)s, {_TOLD}, %(age_years)s, %(timezone)s, %(received_at)s, (
        SELECT count(*) FROM glycostream.stay_changes
        WHERE {_THEIRS} AND received_at = %(received_at)s)
    WHERE NOT %(update_only)s AND (%(type)s = 'admission' OR {_NOT_RETRACTED}) AND NOT EXISTS (
        SELECT FROM glycostream.stay_changes WHERE {_THEIRS}
        AND (at, type, event_id, stay_id, ward) IS NOT DISTINCT FROM ({_TOLD}))"""

# It corrects the reading that had its id.
SENSOR_ERROR: Final = f"""DELETE FROM glycostream.readings
    WHERE {_SAME_ID} AND received_at <= %(received_at)s
    AND (sensor = %(sensor)s OR {_OTHER_UPLOADER})"""

SENSOR_STOP: Final = f"""
    WITH corrected AS (
        DELETE FROM glycostream.sensor_stops WHERE {_THEIRS} AND event_id = %(event_id)s
        AND received_at < %(received_at)s AND (at, sensor) <> (%(at)s, %(sensor)s)
    )
    INSERT INTO glycostream.sensor_stops
    SELECT %(patient_id)s, %(sensor)s, %(at)s, %(received_at)s, %(event_id)s, %(is_sensor_id)s
    WHERE {_NOT_RETRACTED} AND NOT EXISTS (
        SELECT FROM glycostream.sensor_stops
        WHERE {_THEIRS} AND event_id = %(event_id)s AND received_at >= %(received_at)s
    ) ON CONFLICT DO NOTHING"""

_RETRACTED: Final = f"{_THEIRS} AND event_id = %(retracts)s AND (SELECT yes FROM is_new)"
_RETRACTED_IN: Final = {
    "readings": has_reading_id("%(patient_id)s", "%(retracts)s") + " AND (SELECT yes FROM is_new)"
}
_ARRIVALS: Final = {"mistimed_readings": "at"} | dict.fromkeys(
    ("readings", "blood_values", "doses", "sensor_stops"), "received_at"
)
_WITHDRAWALS: Final = ", ".join(
    f"""{table} AS (DELETE FROM glycostream.{table} WHERE {_RETRACTED_IN.get(table, _RETRACTED)}
    AND (NOT %(only_earlier)s OR {arrival} <= %(received_at)s) RETURNING *)"""
    for table, arrival in _ARRIVALS.items()
)
_FOUND: Final = " UNION ALL ".join(f"SELECT {_content(t, '{}')} FROM {t}" for t in _COPIED)
# It is remembered, because it travels on another topic than a reading and can overtake it.
RETRACTION: Final = f"""
    WITH is_new (yes) AS (
        SELECT NOT %(frees_id)s OR NOT EXISTS (
            SELECT FROM glycostream.withdrawn_events
            WHERE {_THEIRS} AND event_id = %(retracts)s AND stamped_at = %(at)s)
    ), {_WITHDRAWALS}, discharges AS (
        DELETE FROM glycostream.stay_changes
        WHERE {_RETRACTED} AND type = 'discharge' AND NOT %(from_device)s
    ), freed AS (
        INSERT INTO glycostream.withdrawn_events
        SELECT %(patient_id)s, %(retracts)s, %(received_at)s, %(at)s, *
        FROM ({_FOUND}) found WHERE %(frees_id)s RETURNING true
    )
    INSERT INTO glycostream.retractions SELECT %(patient_id)s, %(retracts)s, %(received_at)s
    FROM is_new WHERE yes AND NOT %(only_earlier)s AND NOT EXISTS (SELECT FROM freed)
    ON CONFLICT DO NOTHING"""

# A heartbeat whose clock has not moved proves nothing new, so it leaves `as_of` alone.
HEARTBEAT: Final = """
    WITH gone AS (DELETE FROM glycostream.heartbeats WHERE partition >= %(partitions)s)
    INSERT INTO glycostream.heartbeats AS old
    VALUES (%(partition)s, %(partitions)s, %(at)s,
            least(%(published_at)s, now()) - make_interval(secs => greatest(%(lag_s)s, 0)))
    ON CONFLICT (partition) DO UPDATE
    SET partitions = excluded.partitions, at = excluded.at, as_of = excluded.as_of
    WHERE excluded.at <> old.at"""
