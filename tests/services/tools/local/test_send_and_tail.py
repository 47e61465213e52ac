import json
import signal

import psycopg
import pytest

from glycostream.client import Producer
from glycostream.database import schema
from glycostream.tools.local import ServiceProcess, free_port
from glycostream_streams.settings import KafkaSettings
from tests.support.programs import run
from tests.support.servers import wait_for

AT = "2025-03-01T12:00:00Z"
EVENTS = [
    {"type": "admission", "patient_id": "a", "at": AT, "timezone": "UTC", "bed": "Süd 1"},
    {"type": "glucose", "patient_id": "a", "at": AT, "value": 101, "unit": "mg/dL"},
    {"type": "glucose", "patient_id": "b", "at": AT, "value": "LOW"},
    {"type": "bolus", "patient_id": "a", "at": AT, "units": 2},
]


def tail(*words):
    result = run("tail", "--once", *words)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def env(kafka, prefix, monkeypatch):
    env = {
        "GLYCOSTREAM_KAFKA_BROKERS": kafka,
        "GLYCOSTREAM_TOPIC_PREFIX": prefix,
        "GLYCOSTREAM_PARTITIONS": "2",
    }
    for name, value in env.items():
        monkeypatch.setenv(name, value)
    return env


@pytest.fixture
def site(env):
    assert "PostgreSQL: skipped" in run("setup").stdout
    return env


def test_send_keeps_an_admission_with_a_wrong_field_and_names_the_field(site, tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_text(json.dumps(EVENTS[0] | {"thresholds": {"low": 4.0}}) + "\n")
    assert "taken without thresholds.low" in run("send", path).stderr
    assert [(each["bed"], "thresholds" in each) for each in tail("patient.events")] == [
        ("Süd 1", False)
    ]
    assert ["thresholds.low" in each["reason"] for each in tail("events.rejected")] == [True]


def test_send_routes_events_by_type_and_keeps_bad_rows(site, tmp_path):
    path = tmp_path / "events.jsonl"
    path.write_text("".join(json.dumps(event) + "\n" for event in EVENTS) + '{"type": oops\n')
    result = run("send", path)
    assert result.exit_code == 0
    assert "4 rows used, 0 skipped, 1 rejected" in result.stderr
    assert {each["value"] for each in tail("cgm.readings")} == {101, "LOW"}
    assert [each["value"] for each in tail("cgm.readings", "--patient", "b")] == ["LOW"]
    assert len(tail("cgm.readings", "pump.events", "--count", "2")) == 2
    assert [each["bed"] for each in tail("patient.events")] == ["Süd 1"]
    [rejected] = tail("events.rejected")
    assert (rejected["origin"], rejected["payload"]) == (f"{path}:5", '{"type": oops')


def test_tail_prints_one_line_for_any_record(site):
    producer = Producer(KafkaSettings())
    producer.send(("cgm.readings", "k", value) for value in (b'{\n"a": 1\n}', b"\x1b[2J\xff"))
    producer.close()
    assert tail("cgm.readings") == [{"a": 1}, {"unreadable": "\x1b[2J\\xff"}]


def test_the_simulated_feed_sends_a_day_and_runs_on(site, tmp_path):
    with ServiceProcess("send", site, tmp_path, ["--simulate", "1"]) as feed:
        wait_for(lambda: feed.check() or len(tail("cgm.readings")) >= 288)
        assert feed.running
        assert feed.stop() != -signal.SIGKILL


def test_setup_can_run_again(env, database_url, monkeypatch):
    monkeypatch.setenv("GLYCOSTREAM_DATABASE_URL", database_url)
    first, second = run("setup"), run("setup")
    assert first.stdout == second.stdout
    assert "the timeline has 2 partitions" in first.stdout
    with psycopg.connect(database_url) as connection:
        assert connection.execute(schema.VERSION_QUERY).fetchone() == (schema.VERSION,)


def test_setup_names_a_database_that_is_away_and_not_its_password(env, monkeypatch):
    url = f"postgresql://user:hunter2@127.0.0.1:{free_port()}/name"
    monkeypatch.setenv("GLYCOSTREAM_DATABASE_URL", url)
    result = run("setup", "--wait-s", "0")
    assert result.exit_code == 2
    assert "GLYCOSTREAM_DATABASE_URL" in result.stderr
    assert "hunter2" not in result.output


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["tail", "alert"], "choose from"),
        (["tail"], "glycostream setup"),
        (["send"], "either files"),
        (["send", "absent.csv"], "absent.csv"),
    ],
)
def test_a_mistake_exits_with_its_cause(env, words, cause):
    result = run(*words)
    assert result.exit_code == 2
    assert cause in result.stderr
