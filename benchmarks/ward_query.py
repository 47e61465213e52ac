"""How the cost of the ward query grows with history: python benchmarks/ward_query.py

Two databases hold the same 30 beds. In one, each has been monitored for 3 days, and 30 earlier
patients have come and gone; the other has ten times of both. Their queries are timed in turn.
"""

import json
import statistics
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psycopg

from glycostream.database import schema
from glycostream.database.queries import BEDS_QUERY
from glycostream.database.schema import migrate
from glycostream.tools import local

BEDS = 30
DAYS = 3
GROWTH = 10
ROUNDS = 200

_FILL = """
INSERT INTO glycostream.heartbeats VALUES (0, 1, '2025-03-01 23:00Z', now());
CREATE TEMPORARY TABLE stays AS
    SELECT 'now-' || n AS patient_id, n::text AS bed, true AS present,
           timestamptz '2025-03-01 23:00Z' AS until, interval '{days} days' AS span
    FROM generate_series(1, {beds}) n
    UNION ALL
    SELECT 'past-' || n, (n % {beds})::text, false, '2025-01-01 23:00Z', interval '1 day'
    FROM generate_series(1, {earlier}) n;
INSERT INTO glycostream.patients (patient_id, status, timezone, ward, bed, discharged_at)
    SELECT patient_id, CASE WHEN present THEN 'admitted' ELSE 'discharged' END, 'UTC', 'A', bed,
           CASE WHEN NOT present THEN until END
    FROM stays;
INSERT INTO glycostream.readings
    SELECT patient_id, at, at, 140 + 60 * sin(extract(epoch FROM at) / 9000)
    FROM stays, generate_series(until - span, until, '5 minutes') at ORDER BY at;
INSERT INTO glycostream.forecast_models (name, horizons_min)
    VALUES ('model', ARRAY(SELECT generate_series(15, 120, 15)));
INSERT INTO glycostream.packed_forecasts (at, mg_dl, patient_number, model_number, numbers)
    SELECT at, mg_dl, number, 1, ('x' || repeat('24', 82))::varbit
    FROM glycostream.readings JOIN glycostream.patients USING (patient_id) ORDER BY at;
INSERT INTO glycostream.nights
    SELECT patient_id, at, jsonb_build_object('night', at::date, 'probability', 0.2)
    FROM stays, generate_series(until - span + '21 hours', until, '1 day') at;
INSERT INTO glycostream.alerts
    SELECT patient_id || at, 0, patient_id, 'low',
           CASE WHEN present AND at = until AND bed::int % 3 = 0 THEN 'opened' ELSE 'resolved' END,
           at, at, jsonb_build_object('severity', 'warning')
    FROM stays, generate_series(until - span, until, '4 hours') at;
ANALYZE;
SET jit = off;
"""


def _database(server_url: str, scale: int) -> psycopg.Connection[Any]:
    with schema.connect(server_url) as server:
        server.execute(f"CREATE DATABASE history_{scale}")
    url = f"{server_url.rpartition('/')[0]}/history_{scale}"
    migrate(url)
    connection = schema.connect(url)
    connection.execute(_FILL.format(beds=BEDS, days=DAYS * scale, earlier=BEDS * scale))
    return connection


def _milliseconds(connection: psycopg.Connection[Any]) -> float:
    started = time.perf_counter()
    rows = connection.execute(BEDS_QUERY, {"ward": "A"}).fetchall()
    elapsed = time.perf_counter() - started
    if len(rows) != BEDS:
        raise RuntimeError(f"the ward query gave {len(rows)} beds, not {BEDS}")
    return 1000 * elapsed


def measure() -> dict[str, Any]:
    """Give the median times, and the ratio of the longer history's to the shorter's."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        server = stack.enter_context(local.postgres(folder))
        both = [stack.enter_context(_database(server.url, scale)) for scale in (1, GROWTH)]
        rounds = [[_milliseconds(connection) for connection in both] for _ in range(ROUNDS)]
        count = "SELECT count(*) FROM ward.readings"
        readings = [connection.execute(count).fetchall()[0][0] for connection in both]
    short, long = (statistics.median(times) for times in zip(*rounds, strict=True))
    return {
        "beds": BEDS,
        "readings": readings,
        "median_ms": [round(short, 2), round(long, 2)],
        "ratio": round(long / short, 2),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
