"""Inserts together the readings, doses and blood values that no rule of `statements` applies to.

Nearly every event is new: nothing stored, and nothing else in its batch, has its id or its time.
Such an event gives the same rows wherever it comes in the batch. Every other is left, in order,
to its own statement, so the rules for duplicates, corrections and retractions are written once.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise
from operator import itemgetter
from typing import Any, Final, NamedTuple

import psycopg

from glycostream.database.arrays import as_arrays
from glycostream.recorder import diet_orders, statements
from glycostream.recorder.decoding import Write
from glycostream_streams.engine.window import ECHO_S

_COMMON: Final = "patient_id text, at timestamptz, received_at timestamptz, event_id text"
_THEIRS: Final = "patient_id = new.patient_id"
_SAME_ID: Final = f"{_THEIRS} AND event_id = new.event_id"


def _none_in(table: str, condition: str) -> str:
    # The OFFSET makes it a look-up for each event, however small the table was when it was planned.
    return f"NOT EXISTS (SELECT FROM glycostream.{table} WHERE {condition} OFFSET 0)"


class _Table(NamedTuple):
    insert: str  # It takes an array for each column, and gives the number of each row left out.
    columns: tuple[str, ...]
    near_ms: int  # Two events that are further apart than this are never copies.


def _table(name: str, own: str, near: str, same_id: dict[str, str], near_ms: int = 0) -> _Table:
    types = dict(column.split() for column in f"{_COMMON}, {own}".split(","))
    names = ", ".join(types)
    unused_id = " AND ".join(_none_in(*each) for each in same_id.items())
    statement = f"""
    WITH judged AS MATERIALIZED (
        SELECT *, {_none_in(name, f"{_THEIRS} AND {near}")}
            AND (event_id IS NULL OR {unused_id}) AS is_new
        FROM unnest({", ".join(f"%s::{type}[]" for type in types.values())})
            WITH ORDINALITY AS new ({names}, number)
    ), inserted AS (
        INSERT INTO glycostream.{name} ({names}) SELECT {names} FROM judged WHERE is_new
    )
    SELECT number FROM judged WHERE NOT is_new"""
    return _Table(statement, tuple(types), near_ms)


_WITHDRAWN: Final = dict.fromkeys(("retractions", "withdrawn_events"), _SAME_ID)
_READINGS: Final = _table(
    "readings",
    "mg_dl float8, sensor text, is_sensor_id boolean, in_mmol boolean",
    f"at BETWEEN new.at - interval '{ECHO_S} s' AND new.at + interval '{ECHO_S} s'",
    {"retractions": _SAME_ID}
    | {"readings": statements.has_reading_id("new.patient_id", "new.event_id")},
    near_ms=1000 * ECHO_S,
)
_DOSES: Final = _table(
    "doses",
    """type text, amount float8, percent float8, duration_min float8, route text, drug_name text,
    insulin_type text, nutrition_state text, starts_at timestamptz, drug_class text""",
    "at = new.at AND amount IS NOT DISTINCT FROM new.amount",
    _WITHDRAWN | {"doses": _SAME_ID},
)
_BLOOD_VALUES: Final = _table(
    "blood_values",
    "mg_dl float8, in_mmol boolean, method text, off_scale text",
    "at = new.at",
    _WITHDRAWN | {"blood_values": _SAME_ID},
)
_TABLES: Final[dict[str | None, _Table]] = {
    statements.READING: _READINGS,
    statements.LATE_READING: _READINGS,
    statements.DOSE: _DOSES,
    statements.BLOOD_VALUE: _BLOOD_VALUES,
}
# These change other events' rows, so their patient's events all keep their order.
_REACH_OTHERS: Final = frozenset(
    (statements.RETRACTION, statements.SENSOR_ERROR, diet_orders.NUTRITION, diet_orders.ORDER_END)
)


def insert(connection: psycopg.Connection[Any], writes: Sequence[Write]) -> list[Write]:
    """Insert the new events among the timeline's writes. Gives what is left to do, in order."""
    in_order = {write.patient_id for write in writes if write.statement in _REACH_OTHERS}
    by_table = defaultdict(list)
    for place, write in enumerate(writes):
        if write.statement in _TABLES and write.patient_id not in in_order:
            by_table[_TABLES[write.statement]].append(place)
    inserted: set[int] = set()
    for table, places in by_table.items():
        if alone := _unlike_the_others(writes, places, table.near_ms):
            rows = map(itemgetter(*table.columns), [writes[place].values for place in alone])
            left_out = connection.execute(table.insert, as_arrays(rows)).fetchall()
            inserted |= set(alone) - {alone[number - 1] for (number,) in left_out}
    left = []
    for place, write in enumerate(writes):
        if place not in inserted:
            left.append(write)
        elif write.statement == statements.LATE_READING:
            left.append(write._replace(statement=statements.READING_AHEAD))
    return left


def _unlike_the_others(writes: Sequence[Write], places: list[int], near_ms: int) -> list[int]:
    by_id: dict[tuple[str, str], int] = {}
    alike, by_time = set(), []
    for place in places:
        _, values, patient_id, _, _, entry = writes[place]
        assert entry is not None
        # A meal and its bolus often share a time, and only equal amounts can be copies.
        by_time.append(((patient_id, values.get("amount") or 0), entry.at_ms, place))
        if entry.event_id is not None:
            if (key := (patient_id, entry.event_id)) in by_id:
                alike |= {place, by_id[key]}
            by_id[key] = place
    for (whose, at_ms, place), (next_whose, next_ms, next_place) in pairwise(sorted(by_time)):
        if whose == next_whose and next_ms - at_ms <= near_ms:
            alike |= {place, next_place}
    return [place for place in places if place not in alike]
