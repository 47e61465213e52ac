import socket

import pytest

from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.health import Health
from glycostream_streams.settings import ServiceSettings


def test_ready_needs_a_beat_and_no_problem():
    health = Health()
    assert (health.why_not_live(), health.why_not_ready()) == ([], ["starting"])
    health.beat()
    health.report("redis", "away")
    assert (health.why_not_live(), health.why_not_ready()) == ([], ["redis: away"])
    health.report("redis", None)
    assert health.why_not_ready() == []


def test_one_stalled_loop_ends_liveness_unless_it_waits_for_a_dependency():
    health = Health()
    health.beat()
    health.beat("sender", within_s=-1)
    assert health.why_not_live() == health.why_not_ready() == ["sender: stalled"]
    health.waiting()
    assert health.why_not_live() == []


@pytest.mark.parametrize("progress", [Health.beat, Health.waiting])
def test_a_start_that_hangs_ends_liveness(progress):
    health = Health(start_within_s=-1)
    assert health.why_not_live() == health.why_not_ready() == ["start: stalled"]
    progress(health)
    assert health.why_not_live() == []


def test_a_port_that_is_taken_is_refused_by_name():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = ServiceSettings(health_port=taken.getsockname()[1])
        with pytest.raises(Refusal, match="GLYCOSTREAM_HEALTH_PORT"), Health().serving(settings):
            pass
