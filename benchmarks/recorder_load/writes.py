"""The ward through the recorder's writer, without Kafka: its time, bytes and hourly round."""

import hashlib
import time
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from itertools import count
from typing import Any

from msgspec.structs import replace

from glycostream.database import schema
from glycostream.database.connections import BlockingConnection
from glycostream.figures import store
from glycostream.recorder import erasure
from glycostream.recorder.decoding import RECORDED_TOPICS, ConsumedRecord
from glycostream.recorder.writer import HistoryWriter
from glycostream.tools import local
from glycostream_streams import timeline
from recorder_load.postgres import cpu_s, new_database, store_unread
from recorder_load.ward import BEDS, Lot

EARLIER_DAYS = 27  # Added to the ward's three, to show what a longer history costs each hour.

_SIZES = """SELECT relname, pg_total_relation_size(relid) FROM pg_stat_user_tables
    WHERE schemaname = 'glycostream' ORDER BY 2 DESC"""
_CLOCK = """INSERT INTO glycostream.heartbeats VALUES (0, 1, %s, now())
    ON CONFLICT (partition) DO UPDATE SET at = excluded.at"""
_LONGER = f"""
    INSERT INTO glycostream.readings (patient_id, at, received_at, mg_dl, sensor)
    SELECT patient_id, at - days * interval '1 day', received_at, mg_dl, sensor
    FROM glycostream.readings, generate_series(3, {EARLIER_DAYS}, 3) days ORDER BY 2;
    UPDATE glycostream.stay_changes SET at = at - interval '{EARLIER_DAYS} days';
    UPDATE glycostream.patients SET needs_counting = true"""


def measure(server: local.Server, lots: list[Lot]) -> dict[str, Any]:
    """Write the ward twice: as it is, and with an id like Nightscout's on each event."""
    readings = sum(entry.type == "glucose" for lot in lots for entry in lot.entries)
    end = datetime.fromtimestamp(lots[-1].entries[-1].at_ms / 1000, UTC)
    batches = _batches(lots)
    baseline_s, _ = store_unread(server, ([each.value for each in batch] for batch in batches))
    with schema.connect(new_database(server, "ward")) as connection:
        cpu, server_cpu = time.process_time(), cpu_s(server)
        took_s = _write(connection, batches)
        cpu, server_cpu = time.process_time() - cpu, cpu_s(server) - server_cpu
        sizes = _sizes(connection, end)
        rounds = [_round_ms(server, connection, end)]
        connection.execute(_LONGER)
        rounds.append(_round_ms(server, connection, end + timedelta(hours=1)))
    with schema.connect(new_database(server, "ward_with_ids")) as connection:
        _write(connection, _batches(map(_with_ids, lots)))
        with_ids = _sizes(connection, end)
    large = {table: round(size / readings) for table, size in sizes.items() if size > 4 * readings}
    total = round(sum(sizes.values()) / readings)
    return {
        "readings": readings,
        "readings_per_s": round(readings / took_s),
        "time_over_baseline": round(took_s / baseline_s, 1),
        "cpu_us": {"writer": round(1e6 * cpu / readings)}
        | {"postgres": round(1e6 * server_cpu / readings)},
        "bytes_per_reading": total,
        "bytes_by_table": large | {"others": total - sum(large.values())},
        "bytes_per_reading_with_ids": round(sum(with_ids.values()) / readings),
        "hourly_cpu_ms_per_patient": {"3_days": rounds[0], f"{3 + EARLIER_DAYS}_days": rounds[1]},
    }


def _with_ids(lot: Lot) -> Lot:
    def id_of(entry: timeline.Entry) -> str:
        return hashlib.sha256(repr(entry).encode()).hexdigest()[:24]

    return lot._replace(entries=[replace(entry, event_id=id_of(entry)) for entry in lot.entries])


def _batches(lots: Iterable[Lot]) -> list[list[ConsumedRecord]]:
    offsets, batches = count(), []
    for entries, outputs in lots:
        records = [(timeline.TOPIC, timeline.encode(timeline.Record(entries))), *outputs]
        batches.append([ConsumedRecord(topic, 0, next(offsets), value) for topic, value in records])
    return batches


def _write(connection: BlockingConnection, batches: list[list[ConsumedRecord]]) -> float:
    writer = HistoryWriter(connection, dict.fromkeys(RECORDED_TOPICS, "id"))
    began = time.perf_counter()
    for batch in batches:
        writer.write(batch)
    return time.perf_counter() - began


def _sizes(connection: BlockingConnection, now: datetime) -> dict[str, int]:
    """Give each table with its indexes and TOAST, unvacuumed, once the figures are counted."""
    connection.execute(_CLOCK, [now])
    list(store.recount(connection))
    return dict(connection.execute(_SIZES).fetchall())


def _round_ms(server: local.Server, connection: BlockingConnection, now: datetime) -> float:
    """Give both sides' CPU for a patient's figures and retention, an hour after the last round."""
    list(store.recount(connection))
    connection.execute(_CLOCK, [now + timedelta(hours=1)])
    began = time.process_time() + cpu_s(server)
    list(store.recount(connection))
    list(erasure.expire(connection, 90))
    return round(1000 * (time.process_time() + cpu_s(server) - began) / BEDS, 1)
