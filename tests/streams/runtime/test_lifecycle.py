"""`run_service`, around small services in processes of their own."""

import json
import sys

import pytest

from glycostream import local

PROGRAM = """
import logging, sys, time
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.lifecycle import run_service
from glycostream_streams.settings import ServiceSettings

async def main(service):
    {}

sys.exit(run_service("example", ServiceSettings(shutdown_s=0.5), main))
"""


@pytest.fixture
def service(tmp_path):
    def prepare(body):
        command = [sys.executable, "-c", PROGRAM.format(body)]
        return local.Process("example", command, tmp_path / "log")

    return prepare


def test_a_service_that_is_stuck_is_ended_after_its_time_to_stop(service):
    with service("print('stuck', flush=True); time.sleep(600)") as process:
        process.wait_until(lambda: "stuck" in process.log())
        assert process.stop(timeout_s=60) == 1
    assert "GLYCOSTREAM_SHUTDOWN_S" in process.log()


def test_a_refusal_exits_2_with_its_message(service):
    with service("raise Refusal('change this')") as process:
        assert process.wait() == 2
    assert json.loads(process.log().splitlines()[-1])["message"] == "change this"


def test_a_crash_exits_1_and_neither_it_nor_a_library_logs_a_payload(service):
    body = "logging.getLogger('faust').error('bad %r', b'ann'); raise KeyError('ann')"
    with service(body) as process:
        assert process.wait() == 1
    _, library, crash = map(json.loads, process.log().splitlines())
    assert library["message"] == "bad '<bytes>'"
    assert (crash["error"], crash["stack"][-1]) == ("KeyError", "__main__.main:8")
    assert "ann" not in process.log()
