import json
from pathlib import Path

import pytest

from glycostream.pager.log_format import FencingToken, LogState, PositionEntry
from glycostream_streams.runtime.errors import Refusal
from tests.support.paging import Timeline, config_with, opened, then

FROZEN = Path(__file__).parents[2] / "fixtures/formats/pager-deliveries-v1.jsonl"
ROUTES = [{"to": ["nurses"], "escalate": {"after_min": 10, "to": ["doctor"]}}]


def frozen_log():
    log = LogState()
    for record in map(json.loads, FROZEN.read_text().splitlines()):
        value = record["value"] and json.dumps(record["value"]).encode()
        assert log.read(record["key"], value, record["writer"].encode())
    return log


def test_a_log_of_version_1_goes_on_where_it_stopped():
    line = Timeline(config_with(ROUTES))
    line.log, line.now_s = frozen_log(), line.now_s + 60
    line.restart()
    assert line.log.lease().released
    assert line.log.restore().position == PositionEntry(
        topic_id="a-topic", log_id="a-log", offsets={0: 12, 1: 3}
    )
    assert line.publish(opened(bed="closed"), opened(bed="paged")) == [
        ("nurses", "resolved", "in-flight")
    ]
    assert line.wait(seconds=10) == [("nurses", "opened", "held")]
    assert line.wait(9) == [("doctor", "opened", "paged")]
    silent = [then(opened("no_data", bed), "resolved") for bed in "123"]
    sent = line.publish(then(then(opened("low", "seen"), "acknowledged"), "resolved"), *silent)
    assert ("nurses", "resolved", "seen") in sent
    assert ("nurses", "resolved", None) in line.wait(seconds=10)


def test_what_a_former_pager_writes_after_a_takeover_is_void():
    log, closed = LogState(), b'{"version": 1, "closed_s": 5}'
    assert log.read("alert/before", closed, b"1:old:1")
    assert log.read("lease", b'{"version": 1}', b"2:new:1")
    assert not log.read("alert/after", closed, b"1:old:2")
    assert not log.read("alert/before", None, b"1:old:3")
    assert not log.read("alert/unsigned", closed, b"")
    assert list(log.restore().closed) == ["before"]


@pytest.mark.parametrize("claims", [(b"2:a:1", b"2:b:1"), (b"2:b:1", b"2:a:1")])
def test_two_claims_at_once_have_the_same_winner_in_either_order(claims):
    log = LogState()
    for claim in claims:
        log.read("lease", b'{"version": 1}', claim)
    assert log.holder == FencingToken(2, "b")


@pytest.mark.parametrize("value", [b"", b"\xff", b"[]", b'{"version": 1}', b'{"case": {}}'])
def test_a_damaged_entry_costs_no_other_and_has_the_alerts_read_again(value):
    log = frozen_log()
    whole = log.restore()
    log.read(f"alert/{opened(bed='paged').alert_id}", value, b"9:next:1")
    cases, _, position, damaged = log.restore()
    assert set(whole.cases) - set(cases) == set(damaged) == {opened(bed="paged").alert_id}
    assert position is None


def test_a_log_from_a_later_release_is_refused():
    log = LogState()
    log.read("lease", b'{"version": 2}', b"1:later:1")
    with pytest.raises(Refusal, match="has version 2 and this release reads 1"):
        log.lease()


def test_a_thread_of_version_1_is_ended_under_the_severity_that_it_had():
    line = Timeline(config_with(ROUTES))
    line.log = frozen_log()
    line.restart()
    line.publish(then(opened(bed="paged"), "repeated", severity="warning"))
    [delivery] = [each for each in line.deliveries if each.page.bed == "paged"]
    assert [thread.severity for thread in delivery.ends] == ["critical"]
