"""Stores a batch's forecasts in one statement. Storing one again changes nothing."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Final, NamedTuple

import msgspec
import psycopg

from glycostream.database.arrays import as_arrays
from glycostream.database.forecast_ids import implied_id
from glycostream.recorder.decoding import Write
from glycostream.recorder.forecast_packing import DecodedForecast, pack


class ForecastRow(NamedTuple):
    """A row of glycostream.packed_forecasts. It has `record`, or else what follows that."""

    at: datetime
    patient_number: int
    record: str | None
    mg_dl: float | None = None
    id: str | None = None
    model_number: int | None = None
    site_defaults: bool | None = None
    numbers: str | None = None


def _each(written: str) -> str:
    return ", ".join(map(written.format, ForecastRow._fields[2:]))


_INSERT: Final = f"""
    INSERT INTO glycostream.packed_forecasts AS old (at, patient_number, {_each("{}")})
    SELECT * FROM unnest(%s::timestamptz[], %s::int[], %s::jsonb[], %s::float8[], %s::uuid[],
                         %s::int[], %s::boolean[], %s::varbit[])
    ON CONFLICT (patient_number, at) DO UPDATE SET ({_each("{}")}) = ({_each("excluded.{}")})
    WHERE old IS DISTINCT FROM excluded"""
_HAS_EARLIER: Final = "SELECT pg_relation_size('glycostream.earlier_forecasts') > 0"
_DROP_EARLIER: Final = """
    DELETE FROM glycostream.earlier_forecasts WHERE ctid = ANY(ARRAY(
        SELECT (
            SELECT ctid FROM glycostream.earlier_forecasts
            WHERE patient_id = new.patient_id AND at = new.at
        ) FROM unnest(%s::text[], %s::timestamptz[]) AS new (patient_id, at)))"""
_TAKE: Final = """
    WITH taken AS (
        DELETE FROM glycostream.packed_forecasts WHERE patient_number = %(old)s RETURNING *
    )
    SELECT at, %(new)s::int, (record || jsonb_build_object('patient_id', %(id)s::text))::text,
           mg_dl, id::text, model_number, site_defaults, numbers::text
    FROM taken WHERE NOT EXISTS (
        SELECT FROM glycostream.packed_forecasts WHERE patient_number = %(new)s AND at = taken.at
        OFFSET 0)"""
_IS_STORED: Final = "SELECT FROM glycostream.stored_forecasts WHERE patient_id = %s AND at = %s"


def store(
    connection: psycopg.Connection[Any], writes: Sequence[Write], numbers: Mapping[str, int]
) -> None:
    """Keep the last forecast for each patient and time. A merged id's replaces none."""
    last: dict[tuple[str, datetime], DecodedForecast] = {}
    for write in writes:
        forecast = write.values["forecast"]
        key = (write.patient_id, forecast.at)
        if write.values["is_merged"]:
            if key in last or connection.execute(_IS_STORED, key).rowcount:
                continue
            forecast = msgspec.structs.replace(forecast, patient_id=write.patient_id)
        last[key] = forecast
    if not last:
        return
    if connection.execute(_HAS_EARLIER).fetchone() == (True,):
        connection.execute(_DROP_EARLIER, as_arrays(last))
    insert(connection, rows_for(connection, list(last.values()), numbers))


def rows_for(
    connection: psycopg.Connection[Any],
    forecasts: Sequence[DecodedForecast],
    numbers: Mapping[str, int],
) -> list[ForecastRow]:
    """Make a row of each forecast, given its patient's number. A new model is numbered here."""
    known = connection.execute("SELECT name, horizons_min, number FROM glycostream.forecast_models")
    models = {(name, tuple(horizons)): number for name, horizons, number in known}
    rows = []
    for forecast, packed in zip(forecasts, pack(forecasts), strict=True):
        at, mg_dl, number = forecast.at, forecast.mg_dl, numbers[forecast.patient_id]
        if packed is None:
            rows.append(ForecastRow(at, number, msgspec.json.encode(forecast).decode()))
            continue
        if (model := (forecast.model, packed.horizons_min)) not in models:
            models[model] = _new_model(connection, *model)
        id = None if forecast.id == implied_id(forecast.patient_id, at, mg_dl) else forecast.id
        own = (mg_dl, id, models[model], forecast.site_defaults, packed.bits)
        rows.append(ForecastRow(at, number, None, *own))
    return rows


def insert(connection: psycopg.Connection[Any], rows: Sequence[ForecastRow]) -> None:
    """Store some rows whose keys differ, in place of any that have those keys."""
    connection.execute(_INSERT, as_arrays(rows))


def move(connection: psycopg.Connection[Any], old_id: str, survivor: str) -> None:
    """Give a merged id's packed forecasts to the survivor, but for times at which that has one."""
    query = "SELECT patient_id, number FROM glycostream.patients WHERE patient_id IN (%s, %s)"
    numbers = dict(connection.execute(query, [old_id, survivor]).fetchall())
    if old_id not in numbers:
        return
    taken = connection.execute(
        _TAKE, {"old": numbers[old_id], "new": numbers[survivor], "id": survivor}
    )
    rows = [ForecastRow(*row) for row in taken]
    for place, row in enumerate(rows):
        if row.mg_dl is not None and row.id is None:  # It would now imply another.
            rows[place] = row._replace(id=implied_id(old_id, row.at, row.mg_dl))
    if rows:
        insert(connection, rows)


def _new_model(connection: psycopg.Connection[Any], name: str, horizons: tuple[int, ...]) -> int:
    [(number,)] = connection.execute(
        """INSERT INTO glycostream.forecast_models (name, horizons_min) VALUES (%s, %s::int[])
        RETURNING number""",
        [name, list(horizons)],
    ).fetchall()
    return int(number)
