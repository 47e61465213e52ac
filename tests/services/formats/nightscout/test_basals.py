from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from glycostream.formats.nightscout import Site
from tests.support import uploads as shaped

NOON = datetime(2025, 3, 1, 12, tzinfo=UTC)


def hours(count):
    return NOON + timedelta(hours=count)


def store(at, *rates, **fields):
    return shaped.profile_store(at, Default=shaped.basal_profile(*rates, **fields))


def doubled(at, minutes=30):
    return shaped.aaps_record(at, eventType="Temp Basal", percent=100, duration=minutes)


def rates(outcome):
    return [[part.units_per_hour for part in event.basal_schedule] for event in outcome.events]


def test_a_percentage_is_of_the_schedule_in_force_at_its_time_whatever_the_order():
    records = [
        doubled(hours(3)),
        store(hours(2), 5),
        doubled(hours(-0.5), 60),
        store(hours(-9), 1, 2),
    ]
    later, _, across_noon, _ = Site("p1").convert(records)
    assert (later.events[0].units_per_hour, across_noon.events[0].units_per_hour) == (10, 3)


@pytest.mark.parametrize(
    ("written", "offset_h"),
    [("ETC/GMT+5", -5), ("GMT+0530", 5.5), ("GMT-0300", -3), ("europe/paris", 1)],
)
def test_zones_as_uploaders_spell_them(written, offset_h):
    [outcome] = Site("p1").convert([store(NOON, 1, timezone=written)])
    zone = ZoneInfo(outcome.events[0].timezone)
    assert NOON.astimezone(zone).utcoffset() == timedelta(hours=offset_h)


def test_a_temporary_switch_by_name_returns_to_what_ran_before():
    profiles = {"Default": shaped.basal_profile(1), "Ill": shaped.basal_profile(2)}
    switch = {"eventType": "Profile Switch", "profile": "Ill", "percentage": 150, "duration": 120}
    records = [shaped.profile_store(hours(-1), **profiles), switch | {"date": shaped.ms(NOON)}]
    _, switched = Site("p1").convert(records)
    assert rates(switched) == [[3], [1]]
    assert [event.at for event in switched.events] == [NOON, hours(2)]


def test_androidaps_runs_its_last_switch_and_not_the_profile_that_was_last_edited():
    edited = store(hours(1), 9) | {"app": "AAPS"}
    assert rates(Site("p1").convert([edited])[0]) == [[9]]

    switch = shaped.aaps_switch(NOON, shaped.basal_profile(1, 2), percentage=50)
    switched, stored = Site("p1").convert([switch, edited])
    assert (rates(switched), stored.events) == ([[0.5, 1]], ())

    restarted = Site("p1")
    restarted.learn(switched.events[0])
    stored, percent = restarted.convert([edited, doubled(hours(2))])
    assert (stored.events, percent.events[0].units_per_hour) == ((), 2)


def test_an_impossible_profile_is_refused_and_not_remembered():
    records = [store(hours(-2), 1), store(hours(-1), 80), doubled(NOON)]
    _, impossible, percent = Site("p1").convert(records)
    assert "units_per_hour" in impossible.problem
    assert percent.events[0].units_per_hour == 2
