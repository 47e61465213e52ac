"""`run_service`, around small services in processes of their own."""

import json
import sys

import pytest

from glycostream.tools import local

PROGRAM = """
import asyncio, ctypes, logging, sys, time
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.lifecycle import run_service
from glycostream_streams.settings import ServiceSettings

async def main(service):
    {}

sys.exit(run_service("example", ServiceSettings(shutdown_s=0.5, stall_exit_s={}), main))
"""


@pytest.fixture
def service(tmp_path):
    def prepare(body, stall_exit_s=0):
        command = [sys.executable, "-c", PROGRAM.format(body, stall_exit_s)]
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


@pytest.mark.parametrize(
    ("stall", "is_logged"),
    [
        ("service.health.beat(within_s=0); await asyncio.sleep(600)", True),
        ("service.health.beat(within_s=0); time.sleep(600)", True),
        ("service.health.beat(); ctypes.PyDLL(None).sleep(600)", False),
    ],
    ids=["waiting for ever", "blocking the event loop", "holding the interpreter lock"],
)
def test_a_stalled_service_exits_1_with_its_stack_and_no_values(service, stall, is_logged):
    with service(f"patient = 'a-name'; {stall}", stall_exit_s=2) as process:
        assert process.wait() == 1
    assert ("main: stalled; exiting" in process.log()) == is_logged
    assert "most recent call first" in process.log()
    assert "a-name" not in process.log()


@pytest.mark.parametrize(
    ("body", "stall_exit_s"),
    [
        ("service.health.beat(within_s=0); await asyncio.sleep(1)", 0),
        ("service.health.beat(); service.health.report('kafka', 'away'); time.sleep(4)", 3),
        ("h = service.health; h.beat(within_s=0); time.sleep(0.5); h.beat(); time.sleep(3.5)", 3),
    ],
    ids=["by default", "when only not ready", "when it recovers"],
)
def test_a_service_is_left_running(service, body, stall_exit_s):
    with service(body, stall_exit_s) as process:
        assert process.wait() == 0
