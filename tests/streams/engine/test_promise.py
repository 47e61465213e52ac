"""The promise of docs/clinical/safety.md, under any mix of events in any order of arrival.

A live low reading of a patient in a stay is under an open alert that somebody has been told of,
whatever arrived before it. And alert records grow no faster than the rules allow.
"""

import pytest

from glycostream_schemas import alert_kinds, units
from glycostream_streams.engine import alerts, blood, repeats, sensor_events, sensors, signals
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.rules import recheck_due
from glycostream_streams.engine.rules.high import HighRule
from glycostream_streams.engine.rules.low import LowRule
from glycostream_streams.engine.stays import StayLog
from tests.support.promise_machine import WithBloodAndMerges, run


def test_a_live_low_is_always_under_an_alert_and_records_stay_few():
    run(examples=100)


def stays_follow_arrival(patch):
    def with_entry(log, entry):
        profile = log.profile()
        if entry.type == "discharge":
            return StayLog(Profile(profile.admitted, discharged=True))
        return StayLog(Profile(admitted=True, ward=entry.detail["ward"]))

    patch.setattr(StayLog, "with_entry", with_entry)


def sensors_share_a_trace(patch):
    patch.setattr(sensors, "name_key", lambda name: 1)


def a_reading_ahead_is_only_rejected(patch):
    patch.setitem(sensor_events.STATUS_HANDLERS, "reading_ahead", lambda *_: [])


def a_status_code_is_a_reading(patch):
    patch.setattr(units, "SENSOR_MAX_MG_DL", 1000)
    patch.setattr(sensor_events, "SENSOR_MAX_MG_DL", 1000)


def a_low_pages_once(patch):
    patch.setattr(LowRule, "repeat_s", None)


def only_an_urgent_lows_snooze_is_capped(patch):
    def cap(kind, severity):
        return alert_kinds.KINDS[kind].snooze_cap_min

    patch.setattr(alerts, "snooze_cap_min", cap)


def repeats_never_end(patch):
    patch.setattr(repeats, "HOUR_S", 10**9)
    patch.setattr(repeats, "DAY_S", 10**9)


def a_high_repeats_blind(patch):
    patch.setattr(HighRule, "may_repeat", lambda *_: True)


@pytest.mark.parametrize(
    ("fault", "complaint"),
    [
        (stays_follow_arrival, "under no alert|wrong clock is not named|the wrong ward"),
        (sensors_share_a_trace, "under no alert"),
        (a_reading_ahead_is_only_rejected, "wrong clock is not named"),
        (a_status_code_is_a_reading, "ended with no recovery|under no alert"),
        (a_low_pages_once, "a low is forgotten"),
        (only_an_urgent_lows_snooze_is_capped, "a critical alert is silenced"),
        (repeats_never_end, "repeats never end"),
        (a_high_repeats_blind, "a high is repeated"),
    ],
)
def test_it_catches_each_fault_of_the_first_release(fault, complaint, monkeypatch):
    fault(monkeypatch)
    with pytest.raises(AssertionError, match=complaint):
        run(examples=1000)  # It stops at the first example that fails.


def test_so_is_a_live_blood_low_also_across_merges():
    run(examples=60, machine=WithBloodAndMerges)


@pytest.mark.parametrize(
    ("owner", "name", "fault", "complaint"),
    [
        (signals, "BLOOD_LIVE_S", 20 * 60, "blood of .* is under no alert|no recheck"),
        (blood, "_has_answered", lambda *_: True, "blood of .* is under no alert"),
        (blood, "join", lambda *_: [], "under no alert|no recheck"),
        (recheck_due, "RECHECK_S", 10**6, "no recheck"),
    ],
    ids=["a late result is history", "any sensor answers", "a merge loses blood", "no recheck"],
)
def test_it_catches_faults_in_the_rules_for_blood(owner, name, fault, complaint, monkeypatch):
    monkeypatch.setattr(owner, name, fault)
    with pytest.raises(AssertionError, match=complaint):
        run(examples=1000, machine=WithBloodAndMerges)
