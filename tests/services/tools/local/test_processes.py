import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest
import redis

from glycostream.tools import local
from glycostream.tools.local import LocalError, Process, ServiceProcess, wait_for
from glycostream.tools.local.programs import find_redis
from tests.support.programs import is_gone


def listening_hosts(server):
    sockets = psutil.Process(server.pid).net_connections()
    return {each.laddr.ip for each in sockets if each.status == psutil.CONN_LISTEN}


def test_children_and_folders_go_when_the_parent_is_killed():
    script = """
import sys
from glycostream.tools import local
from glycostream.tools.local.reaper import temporary_folder
with temporary_folder() as folder, local.redis_server(folder) as redis, local.postgres(folder):
    redis.pause()
    print(folder, flush=True)
    sys.stdin.read()
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script], text=True, **pipes) as parent:
        folder = Path(parent.stdout.readline().strip())
        children = psutil.Process(parent.pid).children(recursive=True)
        names = set()
        for child in children:
            with suppress(psutil.NoSuchProcess):  # The backend of the readiness check may just end.
                names.add(child.name())
        assert {find_redis().path.name, "postgres"} <= names
        os.kill(parent.pid, signal.SIGKILL)
    wait_for(lambda: all(is_gone(child.pid) for child in children))
    assert not folder.exists()


def test_a_failure_quotes_the_log(tmp_path):
    with pytest.raises(LocalError, match=r"(?s)(Redis|Valkey) ended with status 1.*no-such-option"):
        local.redis_server(tmp_path, "--no-such-option", "1").start()


def test_stop_kills_a_process_that_ignores_it(tmp_path):
    command = ["sh", "-c", "trap '' TERM; echo deaf; sleep 600"]
    with Process("deaf", command, tmp_path / "log") as process:
        wait_for(process.log)
        assert process.stop(timeout_s=0.1) == -signal.SIGKILL


def test_redis_keeps_its_port_and_data_over_a_crash(tmp_path):
    with local.redis_server(tmp_path, "--appendonly", "yes", "--appendfsync", "always") as server:
        assert listening_hosts(server) == {"127.0.0.1"}
        redis.from_url(server.url).set("key", "kept")
        server.kill()
        server.start()
        assert redis.from_url(server.url).get("key") == b"kept"


def test_postgres_needs_its_password_and_keeps_its_data_over_a_crash(tmp_path):
    with local.postgres(tmp_path) as server:
        assert listening_hosts(server) == {"127.0.0.1"}
        with pytest.raises(psycopg.OperationalError, match="password"):
            psycopg.connect(server.url, password="wrong")
        with psycopg.connect(server.url) as connection:
            connection.execute("CREATE TABLE kept AS SELECT 7 AS number")
        server.kill()
        server.start()
        with psycopg.connect(server.url) as connection:
            assert connection.execute("TABLE kept").fetchall() == [(7,)]


def test_tansu_listens_on_loopback_alone(tmp_path):
    with local.tansu(tmp_path) as broker:
        assert listening_hosts(broker) == {"127.0.0.1"}


def test_a_service_inherits_no_setting_from_the_shell(tmp_path, monkeypatch):
    monkeypatch.setenv("GLYCOSTREAM_LOW_MG_DL", "90")
    service = ServiceProcess("worker", {"GLYCOSTREAM_PARTITIONS": "2"}, tmp_path)
    assert "GLYCOSTREAM_LOW_MG_DL" not in service.env
    assert service.env["GLYCOSTREAM_PARTITIONS"] == "2"
