"""Gives each patient a row, with the two flags by which the bed list passes over the others."""

from collections.abc import Sequence
from typing import Any, Final, NamedTuple

import psycopg

from glycostream.database.arrays import as_array, as_arrays
from glycostream.figures.inputs import INSULIN_TYPES
from glycostream.recorder import diet_orders, output_statements, statements
from glycostream.recorder.decoding import Write
from glycostream_schemas.events import Category
from glycostream_streams.timeline import CATEGORIES

_CREATE_NO_PATIENT: Final = frozenset(
    (
        statements.RETRACTION,
        diet_orders.ORDER_END,
        output_statements.PAGE_RECEIPTS,
        output_statements.PAGER_STATUS,
    )
)
_ALERTS_OF_SENSORS: Final = ("no_data", "sensor_fault")
_OF_SENSORS: Final = frozenset(
    type for type, kind in CATEGORIES.items() if kind in (Category.READING, Category.SENSOR_STATUS)
)
_GLUCOSE_OR_INSULIN: Final = frozenset(("blood_glucose", *INSULIN_TYPES))

_KNOWN: Final = """
    SELECT patient_id, number, has_sensor, has_glucose_or_insulin, status = 'discharged'
    FROM glycostream.patients WHERE patient_id = ANY(%s::text[])"""
_ADD: Final = """
    INSERT INTO glycostream.patients AS old (patient_id, has_sensor, has_glucose_or_insulin)
    SELECT * FROM unnest(%s::text[], %s::boolean[], %s::boolean[])
    ON CONFLICT (patient_id) DO UPDATE
    SET has_sensor = old.has_sensor OR excluded.has_sensor,
        has_glucose_or_insulin = old.has_glucose_or_insulin OR excluded.has_glucose_or_insulin
    RETURNING patient_id, number"""


class BatchPatients(NamedTuple):
    """What the rest of a batch's writing needs from its patients' rows."""

    numbers: dict[str, int]
    discharged: set[str]


def ensure(connection: psycopg.Connection[Any], writes: Sequence[Write]) -> BatchPatients:
    """Add the rows that these writes need."""
    ids = list({write.patient_id for write in writes})
    writes = [write for write in writes if write.statement not in _CREATE_NO_PATIENT]
    lacking = dict.fromkeys(write.patient_id for write in writes)
    with_sensor = {write.patient_id for write in writes if _tells_of_sensor(write)}
    with_either = with_sensor | {
        w.patient_id for w in writes if w.entry and w.entry.type in _GLUCOSE_OR_INSULIN
    }
    found = BatchPatients({}, set())
    rows = connection.execute(_KNOWN, [as_array(ids)]).fetchall()
    for id, number, has_sensor, has_either, is_discharged in rows:
        found.numbers[id] = number
        if is_discharged:
            found.discharged.add(id)
        if has_sensor >= (id in with_sensor) and has_either >= (id in with_either):
            lacking.pop(id, None)
    if lacking:
        flags = [(id, id in with_sensor, id in with_either) for id in lacking]
        found.numbers.update(connection.execute(_ADD, as_arrays(flags)).fetchall())
    return found


def _tells_of_sensor(write: Write) -> bool:
    if write.entry:
        return write.entry.type in _OF_SENSORS
    return write.statement != output_statements.ALERT or write.values["kind"] in _ALERTS_OF_SENSORS
