from datetime import datetime, timedelta
from itertools import pairwise
from statistics import mean
from zoneinfo import ZoneInfo

import pytest

from glycostream.tools.local.simulator import simulate_ward
from glycostream_schemas import parse_event

ZONE = ZoneInfo("Europe/Athens")
START = datetime(2025, 10, 25, 6, tzinfo=ZONE)  # The clocks go back in the first night.


@pytest.fixture(scope="module")
def events():
    return list(simulate_ward(24, START, 72, seed=0))


def of(events, kind, patient_id=None):
    return [e for e in events if e.type == kind and patient_id in (None, e.patient_id)]


def test_events_are_valid_labelled_and_in_time_order(events):
    assert all(parse_event(event.model_dump_json()) == event for event in events[:2000])
    assert all(e.source == "simulator" and e.patient_id.startswith("simulated-") for e in events)
    assert all(earlier.at <= later.at for earlier, later in pairwise(events))
    assert {event.timezone for event in of(events, "admission")} == {"Europe/Athens"}


def test_a_patient_depends_on_the_seed_and_not_on_the_ward(events):
    first = [event for event in events if event.patient_id == "simulated-01"]
    assert list(simulate_ward(1, START, 72, seed=0)) == first
    assert list(simulate_ward(1, START, 72, seed=1)) != first


def test_glucose_rises_after_meals(events):
    rises = []
    for meal in of(events, "meal", "simulated-01"):
        readings = {e.at: e.mg_dl for e in of(events, "glucose", "simulated-01")}
        rises.append(readings[meal.at + timedelta(minutes=75)] - readings[meal.at])
    assert mean(rises) > 15


def test_lows_come_by_day_and_night_and_are_treated(events):
    readings = of(events, "glucose")
    lows = [reading for reading in readings if reading.mg_dl < 70]
    assert 0.005 < len(lows) / len(readings) < 0.05
    assert {8 <= low.at.astimezone(ZONE).hour < 20 for low in lows} == {True, False}
    assert any(meal.carbs_g == 15 for meal in of(events, "meal", lows[0].patient_id))


def test_therapies_and_sensors_differ(events):
    def gaps_min(patient_id):
        readings = of(events, "glucose", patient_id)
        return {(b.at - a.at).total_seconds() / 60 for a, b in pairwise(readings)}

    assert gaps_min("simulated-01") == {5}
    assert gaps_min("simulated-02") == {15}
    assert max(gaps_min("simulated-06")) > 45
    assert of(events, "basal", "simulated-01") and of(events, "long_acting", "simulated-02")
