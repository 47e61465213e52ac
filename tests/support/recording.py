"""Fills a database through the recorder's own writer, with no Kafka."""

import asyncio
import hashlib
import itertools
from datetime import UTC, datetime, timedelta

import orjson
import pytest
from psycopg.rows import dict_row

from glycostream.database import schema
from glycostream.database.pool import Database
from glycostream.database.schema import migrate
from glycostream.recorder.decoding import RECORDED_TOPICS, ConsumedRecord
from glycostream.recorder.writer import HistoryWriter
from glycostream_schemas import (
    Alert,
    Explanation,
    Forecast,
    Heartbeat,
    NightRisk,
    parse_event,
    topics,
)
from glycostream_schemas.alert_kinds import KINDS
from glycostream_streams import paging_records, timeline
from glycostream_streams.runtime.topics import DELIVERIES

EVENING = datetime(2025, 3, 1, 20, tzinfo=UTC)
NOW = EVENING + timedelta(hours=3)

_TOPICS = {
    Alert: topics.ALERTS,
    Forecast: topics.FORECASTS,
    NightRisk: topics.NIGHTLY,
    Explanation: topics.EXPLANATIONS,
}


def ago(minutes=0, **more):
    return NOW - timedelta(minutes=minutes, **more)


def entry(type, at=NOW, patient_id="p1", received=None, **fields):
    event = parse_event({"type": type, "patient_id": patient_id, "at": at, **fields})
    try:
        return timeline.entry_for(event, timeline.epoch_ms(received or at))
    except timeline.ReadingAhead as rejected:
        return rejected.entry


def reading(mg_dl, at=NOW, patient_id="p1", **fields):
    return entry("glucose", at, patient_id, value=mg_dl, **{"unit": "mg/dL"} | fields)


def blood(value, at=NOW, patient_id="p1", **fields):
    return entry("blood_glucose", at, patient_id, value=value, **{"unit": "mg/dL"} | fields)


def merge(patient_id, into, at=NOW):
    return entry("merge", at, patient_id, into=into)


def admission(at=None, patient_id="p1", timezone="UTC", **fields):
    return entry("admission", at or ago(days=2), patient_id, timezone=timezone, **fields)


def alert(kind="urgent_low", status="opened", at=NOW, patient_id="p1", sequence=0, **fields):
    alert_id = fields.setdefault("alert_id", f"{patient_id}-{kind}")
    defaults = {
        "id": f"{alert_id}-{sequence}",
        "severity": KINDS[kind].severity,
        "message": "Glucose 50 mg/dL, falling.",
        "opened_at": at,
    }
    own = {"kind": kind, "status": status, "at": at, "patient_id": patient_id}
    return Alert(sequence=sequence, **own, **defaults | fields)


def forecast(mg_dl=100, at=NOW, patient_id="p1", **fields):
    points = [
        {"horizon_min": minutes, "p_low": 0.1, "p_high": 0.05}
        | {"mg_dl": mg_dl - minutes / 3, "p10": mg_dl - minutes / 2, "p90": mg_dl + minutes / 2}
        for minutes in range(15, 91, 15)
    ]
    id = hashlib.md5(f"{patient_id}-{at}".encode()).hexdigest()  # Shaped like the engine's.
    own = {"id": id, "at": at, "patient_id": patient_id, "model": "m1"}
    return Forecast(mg_dl=mg_dl, **own | {"p_low_soon": 0.2, "points": points} | fields)


def _of_night(at, patient_id):
    own = {"id": f"n-{patient_id}-{at}", "at": at, "patient_id": patient_id, "model": "n1"}
    return own | {"night": at.date()}


def night(probability, at=EVENING, patient_id="p1", **fields):
    return NightRisk(
        probability=probability,
        uncertainty=None if probability is None else 0.05,
        at_risk=(probability or 0) >= 0.5,
        **_of_night(at, patient_id),
        **{"missing_inputs": []} | fields,
    )


def explanation(at=EVENING, patient_id="p1"):
    others = {name: [0.007] * 144 for name in ("rag", "rai", "glut4")}
    driver = {"name": "fall", "contribution": 0.2, "text": "A low in the afternoon"}
    return Explanation(
        attention={"cgm": [0.001] * 240 + [0.016] * 48, **others},
        inputs={"cgm": [None] * 12 + [120] * 276, **others},
        contributions={"cgm": 0.2, "rai": -0.05},
        drivers=[driver | {"start": at - timedelta(hours=4), "end": at}],
        summary="Glucose fell to 63 mg/dL this afternoon.",
        **_of_night(at, patient_id),
    )


def receipts(alert_id="p1-urgent_low", at=NOW, patient_id="p1", **fields):
    receipt = {"receiver": "desk", "step": "first", "outcome": "accepted", "at": at} | fields
    return paging_records.AlertReceipts(
        alert_id=alert_id, patient_id=patient_id, receipts=[receipt]
    )


def heartbeat(at=NOW, partition=0, partitions=1, lag_s=0, published_at=None):
    own = {"partition": partition, "partitions": partitions, "lag_s": lag_s}
    return Heartbeat(id="h", at=at, published_at=published_at or datetime.now(UTC), **own)


def as_record(item):
    """Give the topic and the value that carry an item and, for the pager's, the key."""
    if isinstance(item, tuple):
        return item
    if isinstance(item, paging_records.PagerStatus):
        return DELIVERIES, item.encode(), paging_records.STATUS_KEY.encode()
    if isinstance(item, paging_records.AlertReceipts):
        return DELIVERIES, item.encode(), (paging_records.RECEIPTS_PREFIX + item.alert_id).encode()
    if isinstance(item, timeline.Entry):
        return timeline.TOPIC, timeline.encode(timeline.Record([item]))
    topic = topics.HEARTBEATS if isinstance(item, Heartbeat) else _TOPICS[type(item)]
    return topic, orjson.dumps(item.model_dump(mode="json"))


def ask(url, query, *arguments):
    """Run a query as a service does."""

    async def run():
        database = Database(url)
        try:
            return await query(database, *arguments)
        finally:
            await database.close()

    return asyncio.run(run())


class RecordedDatabase:
    """A migrated database, and the recorder's writer on it."""

    def __init__(self, url):
        migrate(url)
        self.url = url
        self.connection = schema.connect(url)
        self.writer = HistoryWriter(self.connection, dict.fromkeys(RECORDED_TOPICS, "id"))
        self._offsets = itertools.count(max(self.writer.positions().values(), default=0))

    def __enter__(self):
        return self

    def __exit__(self, *details):
        self.connection.close()

    def write(self, *items):
        """Record entries, outputs or (topic, value) pairs, as one batch of new Kafka records."""
        records = map(as_record, items)
        self.writer.write(
            [ConsumedRecord(topic, 0, next(self._offsets), *v) for topic, *v in records]
        )

    def beat(self, *args, **fields):
        """Record a heartbeat. By default, the pipeline is up to date and its clock shows NOW."""
        message = ConsumedRecord(topics.HEARTBEATS, 0, 0, b"")
        self.writer.confirm([(message, heartbeat(*args, **fields))])

    def rows(self, query, *values):
        return self.connection.cursor(row_factory=dict_row).execute(query, values).fetchall()

    def column(self, query, *values):
        return [row[0] for row in self.connection.execute(query, values)]

    def tables(self):
        return self.column("SELECT tablename FROM pg_tables WHERE schemaname = 'glycostream'")

    def dump(self):
        """Give every row of every table but the positions, as text."""
        return {
            table: self.column(f"SELECT t::text FROM glycostream.{table} t ORDER BY 1")
            for table in self.tables()
            if table != "positions"
        }


@pytest.fixture
def recording(database_url):
    with RecordedDatabase(database_url) as recording:
        recording.beat()
        yield recording
