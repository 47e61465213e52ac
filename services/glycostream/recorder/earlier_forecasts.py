"""Packs the forecasts that earlier releases stored as JSON, a few at a time, and frees their disk.

The views read both tables, and each step is a transaction, so this can stop anywhere.
"""

import logging
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any, Final

import msgspec
import psycopg

from glycostream.database.write_lock import TAKE_WRITE_LOCK
from glycostream.recorder import forecasts
from glycostream.recorder.forecast_packing import decode_forecast

_TABLE: Final = "glycostream.earlier_forecasts"
_PAGES_A_STEP: Final = 200  # About a thousand forecasts.
_FILE: Final = f"""SELECT pg_relation_filenode('{_TABLE}'),
    pg_relation_size('{_TABLE}') / current_setting('block_size')::int,
    pg_indexes_size('{_TABLE}') > current_setting('block_size')::int"""
_IN_PAGES: Final = "ctid >= %s::tid AND ctid < %s::tid"
_NUMBER: Final = "(SELECT number FROM glycostream.patients WHERE patient_id = old.patient_id)"

log = logging.getLogger(__name__)


def pack_all(connection: psycopg.Connection[Any]) -> Iterator[int]:
    """Pack them, yielding each step's count. A call that finds none left empties the files."""
    [(file, pages, has_index)] = connection.execute(_FILE).fetchall()
    if not (pages or has_index):
        return
    log.info("Packing an earlier release's forecasts", extra={"pages": pages})
    was_empty = True
    # From the end, since vacuum can give only the end of a file back to the system.
    for first in reversed(range(0, pages, _PAGES_A_STEP)):
        ends = [f"({first},0)", f"({first + _PAGES_A_STEP},0)"]
        with connection.transaction():
            connection.execute(TAKE_WRITE_LOCK)
            if connection.execute(f"SELECT FROM {_TABLE} WHERE {_IN_PAGES} LIMIT 1", ends).rowcount:
                was_empty = False
            moved = _move(connection, _IN_PAGES, ends)
        yield moved
    if was_empty:
        _free_disk(connection, file)


def pack_patients(connection: psycopg.Connection[Any], patient_ids: list[str]) -> None:
    """Pack these patients' now. The caller has the write lock."""
    _move(connection, "patient_id = ANY(%s)", [patient_ids])


def _move(connection: psycopg.Connection[Any], which: str, values: Sequence[Any]) -> int:
    taken = connection.execute(
        f"""DELETE FROM {_TABLE} old WHERE {which} AND {_NUMBER} IS NOT NULL
        RETURNING patient_id, {_NUMBER}, at, record::text""",
        values,
    ).fetchall()
    decoded, as_they_are, numbers = [], [], {}
    for patient_id, number, at, record in taken:
        numbers[patient_id] = number
        with suppress(ValueError, msgspec.DecodeError):
            forecast = decode_forecast(record)
            if (forecast.patient_id, forecast.at) == (patient_id, at):
                decoded.append(forecast)
                continue
        as_they_are.append(forecasts.ForecastRow(at, number, record))
    if taken:
        forecasts.insert(connection, forecasts.rows_for(connection, decoded, numbers) + as_they_are)
    return len(taken)


def _free_disk(connection: psycopg.Connection[Any], file: int) -> None:
    """Empty the files, unless a backup or a long query is reading them: then another call will."""
    with suppress(psycopg.errors.LockNotAvailable), connection.transaction():
        connection.execute("SET LOCAL lock_timeout = '200ms'")  # The ward's queries wait behind it.
        connection.execute(f"LOCK {_TABLE}")
        # Rows keep their pages unless the table is rewritten, as by VACUUM FULL.
        if connection.execute(_FILE).fetchall()[0][0] == file:
            connection.execute(f"TRUNCATE {_TABLE}")
            log.info("An earlier release's forecasts are all packed")
