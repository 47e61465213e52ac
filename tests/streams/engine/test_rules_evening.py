"""20:00 is the patient's own."""

from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

import pytest

from glycostream_models.interface import Models
from glycostream_streams.engine import Engine
from tests.support.bedside import Bedside, LastReadingNightModel, Published, steerable_models

DAY = 1440
EVENING = 14 * 60  # In UTC, counted from the default start.


@pytest.mark.parametrize(
    ("zone", "first_day"),
    [
        ("America/New_York", "2025-03-07"),
        ("America/New_York", "2025-10-31"),
        ("Australia/Lord_Howe", "2025-04-04"),
        ("Asia/Kathmandu", "2025-12-30"),
        ("Europe/London", "1961-03-24"),
    ],
)
def test_each_night_is_scored_once_at_local_eight_with_no_event_to_prompt_it(zone, first_day):
    start = datetime.fromisoformat(first_day).replace(hour=12, tzinfo=ZoneInfo(zone))
    nights = Bedside(steerable_models(), start).admit(timezone=zone).run(until=4 * DAY).nightly
    dates = [start.date() + timedelta(days=days) for days in range(4)]
    assert [night.night for night in nights] == dates
    assert [night.at for night in nights] == [
        datetime.combine(date, time(20), ZoneInfo(zone)).astimezone(ZoneInfo("UTC"))
        for date in dates
    ]
    assert not any(night.late for night in nights)


def test_a_patient_never_admitted_follows_the_sites_zone():
    published = Bedside(timezone="Asia/Tokyo").read(0, 120).run(until=DAY)
    assert [published.minute(night.at) for night in published.nightly] == [EVENING - 9 * 60]


def test_a_change_of_zone_does_not_score_one_date_twice():
    ward = Bedside().admit(timezone="Europe/Berlin").admit(EVENING - 30, "Europe/London")
    nights = ward.run(until=2 * DAY).nightly
    assert [str(night.night) for night in nights] == ["2025-03-03", "2025-03-04"]


@pytest.mark.parametrize(("arrives", "probability"), [(EVENING, 0.75), (EVENING + 0.01, 0.25)])
def test_only_what_had_arrived_by_eight_is_used(arrives, probability):
    ward = Bedside(steerable_models()).read(EVENING - 10, 150)
    (night,) = ward.read(EVENING - 5, 80, arrives=arrives).run(until=DAY).nightly
    assert night.probability == probability


def test_nights_missed_in_an_outage_are_scored_late_and_keep_their_time():
    ward = Bedside(steerable_models()).read(EVENING - 5, 80)
    engine = Engine(ward.site, ward.models)
    engine.apply(ward.entries, ward.ms(EVENING - 5))
    (night,) = Published([engine.apply([], ward.ms(EVENING + 90), late=True)]).nightly
    assert (night.at, night.late, night.at_risk) == (ward.time(EVENING), True, True)


@pytest.mark.parametrize("models", [Models(None, None), steerable_models()])
def test_a_night_that_cannot_be_scored_says_why(models):
    (night,) = Bedside(models).admit().run(until=DAY).nightly
    assert (night.probability, night.at_risk) == (None, False)
    assert night.reason


def test_one_patients_failure_costs_no_other_their_night():
    class Fussy(LastReadingNightModel):
        def assess(self, nights):
            if [123.0] in nights:
                raise ArithmeticError
            return super().assess(nights)

    ward = Bedside(Models(None, Fussy())).read(EVENING - 5, 123)
    ward.entries += Bedside(patient_id="p2").read(EVENING - 5, 80).entries
    published = ward.run(until=EVENING)
    assert {night.patient_id: night.probability for night in published.nightly} == {
        "p1": None,
        "p2": 0.75,
    }
    assert len(published.errors) == 1


def test_a_budget_spreads_the_nights_and_a_low_need_not_wait_for_them():
    ward = Bedside(steerable_models())
    for number in range(5):
        ward.entries += Bedside(patient_id=f"p{number}").read(EVENING - 5, 150).entries
    engine = Engine(ward.site, ward.models)
    batches = [engine.apply(ward.entries, ward.ms(EVENING), night_budget=2)]
    low = Bedside(patient_id="p4").read(EVENING + 1, 45).entries
    batches.append(engine.apply(low, night_budget=0))
    assert (len(batches[0].nightly), len(batches[1].alerts)) == (2, 1)
    while engine.nights_waiting:
        batches.append(engine.apply([], night_budget=2))
    nights = Published(batches).nightly
    assert sorted((night.patient_id, night.probability) for night in nights) == [
        (f"p{number}", 0.25) for number in range(5)
    ]


def test_the_systems_own_outage_is_no_patients_silence():
    ward = Bedside().read(0, 120)
    engine = Engine(ward.site, ward.models)
    engine.apply(ward.entries, ward.ms(1))
    back = engine.apply([], ward.ms(129), outage_end_ms=ward.ms(120))
    assert back.alerts == []
    assert Published([engine.apply([], ward.ms(140))]).changes() == [(130, "no_data", "opened")]
