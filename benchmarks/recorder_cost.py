"""What the recorder's writes cost in time and disk: python benchmarks/recorder_cost.py

A simulated ward's events and the engine's outputs go through its writer, without Kafka. The
baseline is PostgreSQL storing the same records unread, one row each.
"""

import json
import tempfile
import time
from collections.abc import Iterator
from datetime import UTC, datetime
from itertools import count
from pathlib import Path

from glycostream.database import schema
from glycostream.database.schema import migrate
from glycostream.recorder.decoding import RECORDED_TOPICS, ConsumedRecord
from glycostream.recorder.writer import HistoryWriter
from glycostream.tools import local
from glycostream.tools.local.simulator import simulate_ward
from glycostream_models.serving import load_models
from glycostream_streams import timeline
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings

BEDS = 60
HOURS = 72
BATCH = 500


def _batches() -> Iterator[list[ConsumedRecord]]:
    events = simulate_ward(BEDS, datetime(2025, 3, 3, tzinfo=UTC), hours=HOURS)
    entries = [timeline.entry_for(event) for event in events]
    engine, offsets = Engine(SiteSettings(), load_models()), count()
    for start in range(0, len(entries), BATCH):
        lot = entries[start : start + BATCH]
        records = [(timeline.TOPIC, timeline.encode(timeline.Record(lot)))]
        for topic, outputs in engine.apply(lot).by_topic().items():
            records += [(topic, output.payload) for output in outputs]
        yield [ConsumedRecord(topic, 0, next(offsets), value) for topic, value in records]


def measure() -> dict[str, float]:
    """Give the time and the bytes for a reading, with its share of all that comes with it."""
    with tempfile.TemporaryDirectory() as folder, local.postgres(Path(folder)) as server:
        migrate(server.url)
        with schema.connect(server.url) as connection:
            writer = HistoryWriter(connection, dict.fromkeys(RECORDED_TOPICS, "id"))
            connection.execute("CREATE TABLE unread (value bytea)")
            ours_s = baseline_s = 0.0
            for messages in _batches():
                began = time.perf_counter()
                writer.write(messages)
                between = time.perf_counter()
                with connection.transaction(), connection.cursor() as cursor:
                    rows = [[message.value] for message in messages]
                    cursor.executemany("INSERT INTO unread VALUES (%s)", rows)
                ours_s += between - began
                baseline_s += time.perf_counter() - between
            [(readings, size)] = connection.execute(
                """SELECT (SELECT count(*) FROM ward.readings), sum(pg_total_relation_size(relid))
                FROM pg_stat_user_tables WHERE schemaname = 'glycostream'"""
            ).fetchall()
    return {
        "readings": readings,
        "readings_per_s": round(readings / ours_s),
        "time_over_baseline": round(ours_s / baseline_s, 1),
        "bytes_per_reading": round(size / readings),
    }


if __name__ == "__main__":
    print(json.dumps(measure()))
