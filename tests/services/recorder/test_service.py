"""The recorder's process, between real Kafka and real PostgreSQL."""

import asyncio
from contextlib import closing
from datetime import UTC, datetime

import psycopg
import pytest
from kafka import KafkaProducer

from glycostream.database import schema
from glycostream.recorder import erasure, source
from glycostream.tools import local
from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.settings import KafkaSettings
from tests.support.recording import (
    NOW,
    RecordedDatabase,
    ago,
    alert,
    as_record,
    entry,
    heartbeat,
    reading,
)
from tests.support.servers import wait_for


@pytest.fixture
def env(kafka, prefix, monkeypatch):
    env = {
        "GLYCOSTREAM_KAFKA_BROKERS": kafka,
        "GLYCOSTREAM_TOPIC_PREFIX": prefix,
        "GLYCOSTREAM_PARTITIONS": "1",
    }
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    return env


@pytest.fixture
def layout(env):
    return ensure_topics(KafkaSettings())


@pytest.fixture
def send(kafka, prefix, layout):
    with closing(KafkaProducer(bootstrap_servers=kafka)) as producer:

        def send(*items):
            for topic, value in map(as_record, items):
                producer.send(prefix + topic, value, key=b"key")
            producer.flush()

        yield send


def count(url, rows):
    try:
        with schema.connect(url) as connection:
            return connection.execute(f"SELECT count(*) FROM ward.{rows}").fetchone()[0]
    except psycopg.errors.UndefinedTable:
        return None


def test_it_waits_for_the_database_and_catches_up_after_an_outage(env, send, tmp_path):
    with local.postgres(tmp_path) as postgres:
        url = postgres.url
        postgres.stop()
        send(reading(100, ago(60), "secret-id"), (topics.ALERTS, b"secret-id"), heartbeat())
        send((topics.ALERTS, None), (topics.HEARTBEATS, b"{}"), heartbeat())
        with local.ServiceProcess("recorder", env | {"GLYCOSTREAM_DATABASE_URL": url}) as recorder:
            wait_for(lambda: "postgres" in recorder.probe("/readyz")[1])
            assert recorder.probe("/livez")[0] == 200
            postgres.start()
            wait_for(lambda: count(url, "clock WHERE behind_s IS NOT NULL"))
            assert count(url, "readings") == 1

            postgres.stop()
            send(*(reading(90, ago(n), "secret-id") for n in range(50)), alert())
            wait_for(lambda: recorder.probe("/readyz")[0] == 503)
            postgres.start()
            wait_for(lambda: (count(url, "readings"), count(url, "open_alerts")) == (51, 1))
            recorder.wait_ready()

            metrics = recorder.probe("/metrics")[1]
            assert 'glycostream_recorder_unreadable_total{topic="alerts"} 2.0' in metrics
            assert 'glycostream_recorder_failures_total{dependency="postgres"}' in metrics
            assert recorder.stop() == 0
            assert "secret-id" not in recorder.log()
            assert url.split(":")[2].partition("@")[0] not in recorder.log()


def test_reading_from_the_start_restores_all_but_the_erased_and_expired(env, send, recording):
    gone = [reading(50, ago(9), "gone"), alert(patient_id="gone"), entry("discharge", NOW, "gone")]
    kept = [reading(80, ago(days=31)), reading(100)]
    send(*gone, *kept, heartbeat(ago(-1)))
    env |= {"GLYCOSTREAM_DATABASE_URL": recording.url, "GLYCOSTREAM_HISTORY_DAYS": "30"}
    readings = "SELECT mg_dl FROM ward.readings ORDER BY at"
    with local.ServiceProcess("recorder", env):
        wait_for(lambda: recording.column(readings) == [50, 100])

    erasure.erase(recording.connection, "gone")
    recording.connection.execute("DELETE FROM glycostream.readings")
    with local.ServiceProcess("recorder", env, arguments=["--from-start"]):
        send(heartbeat(ago(-2)))
        wait_for(lambda: recording.column("SELECT now > %s FROM ward.clock", ago(-2)) == [True])
        wait_for(lambda: recording.column(readings) == [100])
    assert "gone" not in repr(recording.dump())


async def _poll_until_a_heartbeat(layout, stored):
    reader, polled = source.RecordedTopics(KafkaSettings(), layout), []
    try:
        moved = await reader.start(stored)
        async with asyncio.timeout(120):
            while not await reader.proven_heartbeats():
                polled += await reader.poll()
    finally:
        await reader.stop()
    return moved, polled


def test_a_heartbeat_waits_for_the_backlog_before_it(layout, send, monkeypatch):
    monkeypatch.setattr(source, "_ASK_ENDS_EVERY_S", 0)
    monkeypatch.setattr(source, "_BATCH_RECORDS", 5)
    backlog = [(topics.EXPLANATIONS, b"x" * 50_000)] * 100  # Far more than one fetch holds.
    send(*backlog, heartbeat(datetime.now(UTC)))
    _, polled = asyncio.run(_poll_until_a_heartbeat(layout, {}))
    assert len(polled) == len(backlog)


def test_a_position_that_kafka_does_not_have_starts_the_partition_over(layout, send):
    send(reading(100), alert(), alert(sequence=1), heartbeat())
    stored = {(timeline.TOPIC, 0): 999, (topics.ALERTS, 0): 1}
    moved, polled = asyncio.run(_poll_until_a_heartbeat(layout, stored))
    assert moved == {(timeline.TOPIC, 0): 0}
    assert {(m.topic, m.offset) for m in polled} == {(timeline.TOPIC, 0), (topics.ALERTS, 1)}


def test_positions_in_a_topic_that_was_made_anew_do_not_count(recording):
    recording.write(reading(100))
    recording.connection.execute("UPDATE glycostream.positions SET topic_id = 'an earlier one'")
    with RecordedDatabase(recording.url) as restarted:
        assert restarted.writer.positions() == {}
