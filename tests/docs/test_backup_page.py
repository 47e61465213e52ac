"""Runs the commands of docs/operator/backup.md on a site that then loses every server."""

import os
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psycopg

from glycostream import Client
from glycostream.auth import users
from glycostream.tools import local
from tests.support.gateway import ago, reading
from tests.support.manual import DOCS, code_blocks
from tests.support.pipeline import Site, environment
from tests.support.receivers import MockReceiver, pager_config
from tests.support.servers import require_program, wait_for

PAGE = DOCS / "operator/backup.md"
REDIS_OPTIONS = ("--appendonly", "yes", "--repl-diskless-sync-delay", "0")
PASSWORD = "a long enough password"


class Operator:
    """Types the page's commands into a shell, in one folder."""

    def __init__(self, folder):
        self.folder = folder
        self.untyped = code_blocks(PAGE, "sh")

    def run(self, commands, env):
        path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "-c", commands],
            cwd=self.folder,
            env=os.environ | env | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{commands}\n{done.stdout}\n{done.stderr}"
        return done.stdout

    def follow(self, heading, env):
        blocks = code_blocks(PAGE, "sh", under=heading)
        self.untyped = [block for block in self.untyped if block not in blocks]
        return self.run("".join(blocks), env)


@contextmanager
def running_site(folder, database_url):
    """Start a new broker, so that nothing can be rebuilt from Kafka, and Redis on the folder."""
    with (
        local.tansu(folder) as broker,
        local.redis_server(folder, *REDIS_OPTIONS) as redis,
        Site(broker.address, redis.url, "site.", folder, 1, database_url=database_url) as site,
    ):
        site.env |= environment(tokens_file=folder / "tokens.json")
        for service in [site.start(name) for name in ("intake", "worker", "recorder")]:
            service.wait_ready()
        yield site


def publish(site, *events):
    with Client(site.settings.kafka_brokers, topic_prefix=site.settings.topic_prefix) as client:
        client.publish(events)


def query(url, statement):
    with psycopg.connect(url) as connection:
        return connection.execute(statement).fetchall()


def test_a_site_is_restored_with_its_open_alert_history_users_and_tokens(
    database_url, postgres_url, tmp_path
):
    for program in ("pg_dump", "pg_restore", "redis-cli"):
        require_program(program)
    operator, lost, new = Operator(tmp_path), tmp_path / "lost", tmp_path / "new"
    lost.mkdir()
    new.mkdir()
    open_alerts = "SELECT alert_id, status FROM ward.open_alerts WHERE kind = 'urgent_low'"

    with running_site(lost, database_url) as site:
        admission = {"type": "admission", "patient_id": "p1", "at": ago(5), "timezone": "UTC"}
        publish(site, admission | {"bed": "12"}, reading("p1", 45))
        [(alert_id, _)] = wait_for(lambda: query(database_url, open_alerts))
        wait_for(lambda: alert_id.encode() in b"".join(site.stored().get("p1", {}).values()))
        with psycopg.connect(database_url) as connection:
            users.add(connection, "nurse-7", "acknowledge", PASSWORD)
        operator.run("glycostream token add ehr --scope write", site.env)
        operator.follow("Back up", site.env)

    restored_url = f"{database_url}_restored"
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {restored_url.rpartition('/')[2]}")
    places = environment(database_url=restored_url, tokens_file=new / "tokens.json")
    operator.follow("Restore", places | {"REDIS_DIR": str(new)})

    with running_site(new, restored_url) as site, MockReceiver() as receiver:
        answer = {"type": "acknowledge", "alert_kind": "urgent_low", "by": "nurse-7"}
        publish(site, answer | {"patient_id": "p1", "at": ago()})
        # Only a worker that has the backup's state knows this alert, and the patient's bed.
        assert site.wait_for_output("alerts", alert_id=alert_id)["bed"] == "12"
        wait_for(lambda: query(restored_url, open_alerts) == [(alert_id, "acknowledged")])
        assert query(restored_url, "SELECT mg_dl FROM ward.readings") == [(45,)]
        assert query(restored_url, "SELECT name FROM glycostream.users") == [("nurse-7",)]
        assert (new / "tokens.json").read_bytes() == (lost / "tokens.json").read_bytes()

        routes = pager_config(new, {"ward": receiver}, routes=[{"to": ["ward"]}])
        printed = operator.follow("Upgrade", site.env | environment(pager_config=routes))
        assert "PostgreSQL: schema version" in printed
        assert "Failures: 0." in printed
    assert operator.untyped == []
