import os
from importlib.util import find_spec

import pytest

from benchmarks.insulin_errors import scoring
from benchmarks.insulin_errors.scenarios import NO_ERROR, START, Trial, trials


def stamp(minute):
    return START.replace(hour=minute // 60, minute=minute % 60).isoformat()


def trial(scenario, branch, low_at=None):
    """An error at minute 60, and readings that are under 70 from `low_at` on."""
    readings = [
        {"type": "glucose", "at": stamp(minute), "value": 60 if minute >= (low_at or 999) else 120}
        for minute in range(0, 300, 5)
    ]
    return Trial(scenario, "adult", branch, 60, readings)


def alert(place, kind, minute):
    return {"patient_id": f"trial-{place}", "kind": kind, "opened_at": stamp(minute)}


def test_only_a_warning_after_the_error_and_30_minutes_before_its_low_counts():
    every = [trial("missed meal", str(n), low_at=180) for n in range(6)]
    every += [trial(NO_ERROR, "5", low_at=200), trial("missed meal", "6")]
    alerts = [
        alert(0, "insulin_risk", 60),
        alert(1, "predicted_low", 150),
        alert(2, "predicted_low", 155),
        alert(3, "predicted_low", 55),
        alert(4, "high", 90),
        alert(5, "insulin_risk", 60),  # Its control went low too, so the error was not the cause.
        alert(7, "insulin_risk", 60),
    ]
    found = scoring.figures(scoring.outcomes(every, alerts))["missed meal"]
    assert (found["trials"], found["lows"], found["warned"]) == (6, 5, 2)
    assert found["insulin_risk"] == found["predicted_low"] == found["alerted_without_low"] == 1


def test_a_simulated_adults_missed_meal_is_warned_of_half_an_hour_before_the_low(tmp_path):
    if not find_spec("simglucose") and os.environ.get("CI") != "true":
        pytest.skip("simglucose is absent: pip install --no-deps simglucose")
    of_the_first_meal = trials("adult#001", seed=1, days_before=1)
    missed = next(of_the_first_meal)
    control = next(each for each in of_the_first_meal if each.scenario == NO_ERROR)
    scoring.write_events([missed, control], tmp_path / "events.jsonl")
    alerts = scoring.replay(tmp_path / "events.jsonl", tmp_path / "out")
    after_error, without = scoring.outcomes([missed, control], alerts)

    assert not (tmp_path / "out" / "rejected.jsonl").read_text()
    assert missed.scenario == "missed meal" and after_error.lead_min() >= 30
    assert without.low_min is None and "insulin_risk" not in without.opened_min
