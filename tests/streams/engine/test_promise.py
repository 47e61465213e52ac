"""The promise of docs/clinical/safety.md, under any mix of events in any order of arrival.

A live low reading of a patient in a stay is under an open alert that somebody has been told of,
whatever arrived before it. And alert records grow no faster than the rules allow.
"""

import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, rule, run_state_machine_as_test

from glycostream_models.interface import Models
from glycostream_schemas import alert_kinds, parse_event, units
from glycostream_streams.engine import Engine, alerts, repeats, sensor_events, sensors
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.rules.high import HighRule
from glycostream_streams.engine.rules.low import LowRule
from glycostream_streams.engine.stays import StayLog
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import ReadingAhead, entry_for, epoch_ms
from tests.support.promise_oracle import Oracle

START = datetime(2025, 3, 3, 6, tzinfo=UTC)
SITE = SiteSettings()
NOT_SENT = ("arrives", "number", "is_first_copy")

sensor_ids = st.sampled_from("ab")
values = st.sampled_from([45, 62, 120, 300, 777, 58, 90])
ages = st.sampled_from([0, 10, 40])
stay_ids = st.sampled_from([None, None, "s1", "s2"])
pauses = st.sampled_from([1, 35, 70])
earlier = st.integers(1, 8)


def moment(minute):
    return START + timedelta(minutes=minute)


class OnePatient(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.now, self.sent, self.stored = 0, [], {}
        self.engine, self.oracle = Engine(SITE, Models(None, None)), Oracle()

    @initialize(field=st.sampled_from(["sensor_id", "source"]))
    def name_sensors_by(self, field):
        self.sensor_field = field

    @rule(
        sensor=sensor_ids,
        value=values,
        late=st.sampled_from([0, 0, 6, 25]),
        count=st.sampled_from([1, 1, 5]),
    )
    def read(self, sensor, value, late, count):
        for _ in range(count):
            self.wait(5)
            self._read(sensor, value, -late)

    @rule(sensor=sensor_ids, value=st.sampled_from([300, 58]))
    def read_for_two_hours(self, sensor, value):
        self.read(sensor, value, late=0, count=25)

    @rule(first=values, second=values)
    def read_two_sensors_of_which_one_is_slower(self, first, second):
        self.wait(5)
        self._read("a", first, 0)
        self._read("b", second, -6)

    @rule(sensor=sensor_ids, value=st.sampled_from([40, 130]), offset=st.sampled_from([60, -60]))
    def read_with_a_wrong_clock(self, sensor, value, offset):
        for _ in range(3):
            self.wait(5)
            self._read(sensor, value, offset)
        ids = {event["event_id"] for event in self.sent[-3:]}
        if self.oracle.is_surely_in_a_stay() and not ids & self.oracle.retracted:
            self.oracle.check_clock_is_named(is_low=value < 70)

    @rule(age=ages, ward=st.sampled_from(["ICU", "4B"]), stay_id=stay_ids)
    def admit(self, age, ward, stay_id):
        self._send("admission", self.now - age, timezone="UTC", ward=ward, stay_id=stay_id)

    @rule(age=ages, stay_id=stay_ids)
    def discharge(self, age, stay_id):
        self._send("discharge", self.now - age, stay_id=stay_id)

    @rule(sensor=sensor_ids)
    def take_off(self, sensor):
        self._send("sensor_stop", self.now, sensor_id=sensor)

    @rule(back=st.integers(-1, 5))
    def retract(self, back):
        """With `back` at -1 it overtakes the next event."""
        self._send("retraction", self.now, retracts=f"e{len(self.sent) - back}")

    @rule(back=earlier, value=values)
    def correct(self, back, value):
        for event in [each for each in self.sent if each["type"] == "glucose"][-back:][:1]:
            self._deliver(event | {"value": value, "is_first_copy": False})

    @rule(back=earlier)
    def send_again(self, back):
        for event in self.sent[-back:][:1]:
            self._deliver(event | {"is_first_copy": False})

    @rule(snooze_min=st.sampled_from([60, None, 10]), before=pauses, after=pauses)
    def acknowledge_all(self, snooze_min, before, after):
        self.wait(before)
        for kind in list(self.oracle.open):
            self._send("acknowledge", self.now, alert_kind=kind, by="n1", snooze_min=snooze_min)
        self.wait(after)

    @rule(minutes=st.sampled_from([1, 16, 35, 70, 3000]))
    def wait(self, minutes):
        self.now += minutes
        self._take(self.engine.apply([], epoch_ms(moment(self.now))), by_timer=True)

    @rule()
    def restart_from_saved_state(self):
        clock_ms, self.engine = self.engine.clock_ms, Engine(SITE, Models(None, None))
        self.engine.clock_ms = clock_ms
        if self.stored:
            assert self.engine.restore("p1", self.stored) == []

    def _read(self, sensor, value, offset):
        self._send("glucose", self.now + offset, value=value, unit="mg/dL", sensor_id=sensor)

    def _send(self, type, at, **fields):
        event_id = f"e{len(self.sent)}"
        self._deliver(
            {"type": type, "at": at, "event_id": event_id, "is_first_copy": True} | fields
        )

    def _deliver(self, event):
        event = event | {"arrives": self.now, "number": len(self.sent)}
        self.sent.append(event)
        fields = {name: value for name, value in event.items() if name not in NOT_SENT}
        if "sensor_id" in fields:
            fields[self.sensor_field] = fields.pop("sensor_id")
        parsed = parse_event(fields | {"patient_id": "p1", "at": moment(event["at"])})
        try:
            entry = entry_for(parsed, epoch_ms(moment(self.now)) + 1)
        except ReadingAhead as ahead:
            entry = ahead.entry
        except ValueError:  # An error code that is ahead is only rejected.
            return
        self.oracle.sent(event)
        self._take(self.engine.apply([entry]), by_timer=False)

    def _take(self, outputs, by_timer):
        assert outputs.errors == []
        for output in outputs.alerts:
            record = json.loads(output.payload)
            record["at"] = (datetime.fromisoformat(record["at"]) - START) / timedelta(minutes=1)
            self.oracle.published(record, by_timer)
        self.oracle.check(self.now)
        for changes in self.engine.take_changes().values():
            fields = ({} if changes is None or "" in changes else self.stored) | (changes or {})
            self.stored = {name: data for name, data in fields.items() if data is not None}


def run(examples, seed_number=0):
    quick = settings(
        max_examples=examples,
        stateful_step_count=40,
        deadline=None,
        database=None,
        phases=[Phase.generate],
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(seed(seed_number)(lambda: OnePatient()), settings=quick)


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
    patch.setattr(sensors, "_name_key", lambda name: 1)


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
