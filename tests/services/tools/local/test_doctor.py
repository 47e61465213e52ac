from datetime import UTC, datetime, timedelta

import psycopg
import pytest
from kafka import KafkaAdminClient

from glycostream.auth import tokens
from glycostream.client import Producer
from glycostream.tools import local
from glycostream_schemas import Heartbeat, topics
from glycostream_streams.runtime.topics import ALL
from glycostream_streams.settings import KafkaSettings
from tests.support.programs import run
from tests.support.receivers import MockReceiver, pager_config


@pytest.fixture
def setenv(kafka, prefix, monkeypatch):
    def setenv(**settings):
        for name, value in settings.items():
            monkeypatch.setenv(f"GLYCOSTREAM_{name.upper()}", str(value))

    setenv(kafka_brokers=kafka, topic_prefix=prefix, partitions=1)
    return setenv


def doctor(*words, status):
    """Give the lines that are not "ok", each with its fix."""
    result = run("doctor", *words)
    assert result.exit_code == status, result.output
    assert "hunter2" not in result.output
    lines = result.stdout.replace("\n        fix:", " fix:").splitlines()
    return "\n".join(line for line in lines if not line.startswith("ok"))


def test_it_changes_nothing_and_says_to_run_setup(setenv, database_url, kafka, prefix):
    setenv(database_url=database_url)
    found = doctor("recorder", status=1)
    assert found.count("fix: run `glycostream setup`") == 2
    with KafkaAdminClient(bootstrap_servers=kafka) as admin:
        assert not [name for name in admin.list_topics() if name.startswith(prefix)]

    run("setup")
    assert "no heartbeat for 60 s on 1 of 1 partitions" in doctor("recorder", status=0)
    with psycopg.connect(database_url) as connection:
        connection.execute("INSERT INTO glycostream.migrations VALUES (999)")
    assert "from a later release" in doctor("recorder", status=1)


def test_it_finds_topics_that_were_made_wrongly(setenv, kafka, prefix):
    wrong = {
        topics.ALERTS: {"configs": {"cleanup.policy": "compact"}},
        topics.NIGHTLY: {"configs": {"retention.ms": "60000"}},
        topics.FORECASTS: {"configs": {"retention.bytes": "1000000"}},
        topics.EXPLANATIONS: {"num_partitions": 1},
        "patient.timeline": {"num_partitions": 3},
    }
    plain = {"num_partitions": 2, "replication_factor": 1}
    with KafkaAdminClient(bootstrap_servers=kafka) as admin:
        admin.create_topics({prefix + name: plain | wrong.get(name, {}) for name in ALL})
        admin.wait_for_topics([prefix + name for name in ALL])
    found = doctor("intake", status=1).replace(prefix, "")
    assert "risk.explanations has 1 partitions and needs 2" in found
    assert "1 partitions were added to the timeline" in found
    assert "alerts: compaction drops" in found
    assert "risk.nightly: records are kept for under 24 hours" in found
    assert "glucose.forecasts: a size limit" in found
    assert "patient.snapshots, pager.deliveries: old state expires" in found
    assert "fix: set message.timestamp.type=LogAppendTime" in found


def test_it_goes_by_the_last_heartbeat(setenv):
    def beat(age_s, lag_s):
        at = datetime.now(UTC) - timedelta(seconds=age_s)
        record = Heartbeat(id="h", at=at, published_at=at, partition=0, partitions=1, lag_s=lag_s)
        producer = Producer(KafkaSettings())
        producer.send([(topics.HEARTBEATS, None, record.model_dump_json().encode())])
        producer.close()

    run("setup")
    beat(age_s=0, lag_s=600)
    assert "600 s behind" in doctor("intake", "--strict", status=1)
    beat(age_s=600, lag_s=0)
    assert "no heartbeat" in doctor("intake", status=0)


def test_it_names_wrong_settings_and_not_their_values(setenv):
    setenv(kafka_security_protocol="hunter2", kafka_pasword="hunter2", clock="simulated")
    setenv(redis_url="hunter2", timezone="Mars/Olympus")
    found = doctor(status=1)
    assert "GLYCOSTREAM_KAFKA_SECURITY_PROTOCOL: " in found
    assert "GLYCOSTREAM_DATABASE_URL: " in found
    assert "GLYCOSTREAM_REDIS_URL: must be like" in found
    assert "fix: rename it to GLYCOSTREAM_KAFKA_PASSWORD" in found
    assert "fix: unset GLYCOSTREAM_CLOCK" in found


def test_it_goes_on_past_each_server_that_is_away(setenv, tmp_path):
    away = f"127.0.0.1:{local.free_port()}"
    (tmp_path / "tokens.json").write_text("{")
    setenv(kafka_brokers=away, redis_url=f"redis://:hunter2@{away}", model_dir=tmp_path)
    setenv(database_url=f"postgresql://user:hunter2@{away}/x", tokens_file=tmp_path / "tokens.json")
    failed = [line.split()[1] for line in doctor(status=1).splitlines() if line[:7] == "failure"]
    assert failed == ["Kafka:", "Redis:", "PostgreSQL:", "Models:", "Pager:", "Gateway:"]


def test_it_finds_a_redis_that_would_lose_state(setenv, tmp_path):
    options = ["--requirepass", "right", "--maxmemory", "1gb", "--maxmemory-policy", "allkeys-lru"]
    run("setup")
    with local.redis_server(tmp_path, *options) as server:
        setenv(redis_url=server.url, redis_password="hunter2")
        assert "Redis: the password was refused" in doctor("worker", status=1)
        setenv(redis_password="right")
        found = doctor("worker", status=0)
    assert "fix: set appendonly yes" in found
    assert "fix: set maxmemory-policy noeviction" in found


def test_it_reaches_each_receiver_and_pages_nobody(setenv, tmp_path):
    run("setup")
    with MockReceiver() as gone:
        pass
    with MockReceiver() as there:
        setenv(pager_config=pager_config(tmp_path, {"there": there, "gone": gone}))
        setenv(tokens_file=tmp_path / "tokens.json")
        tokens.add(tmp_path / "tokens.json", "platform", ["write"])
        found = doctor("pager", "gateway", status=0)
    assert not there.requests
    assert "cannot connect to the receiver gone" in found
    assert "fix: add `dead_mans_switch`" in found
    assert "receiver there" not in found
    assert "Gateway" not in found
