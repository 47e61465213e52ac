"""Insulins, feeds and drugs from the timeline to the database, the pages and the dashboard."""

import re
from html import unescape

import pytest
from fastapi.testclient import TestClient

from glycostream.auth.users import sign_in_link
from tests.support.dashboards import Viewer
from tests.support.recording import NOW, admission, ago, alert, entry, forecast, reading

EVENTS = [
    (entry("bolus", ago(60), units=20, insulin_type="NPH"), "20 U nph"),
    (entry("bolus", ago(60), units=20, insulin_type="regular"), "20 U regular"),
    (entry("bolus", ago(55), units=9, insulin_type="<b>X"), "9 U <b>X ? Insulin not known"),
    (entry("basal", ago(50), units_per_hour=2, route="intravenous"), "Rate 2 U/h, into a vein"),
    (entry("temp_basal", ago(45), percent=50, duration_min=30), "Temporary rate 50% for 30 min"),
    (entry("temp_basal", ago(45), percent=80, duration_min=30), None),
    (entry("meal", ago(40), carbs_g=0), "Meal not eaten"),
    (entry("meal", ago(35), carbs_g=60, duration_min=90), "Meal, 60 g over 90 min"),
    (entry("nutrition", ago(30), state="tube", carbs_g_per_hour=8), "Tube feed, 8 g/h"),
    (entry("nutrition", ago(25), state="eating"), "Eating"),
    (entry("nutrition", ago(25), state="fasting", starts_at=ago(-60)), "Fasting from"),
    (entry("medication", ago(2000), drug_class="steroid", name="Dex"), "Steroid: Dex"),
    (entry("medication", ago(2000), drug_class="sulfonylurea"), "Sulfonylurea"),
]


@pytest.fixture
def page(app, recording):
    with TestClient(app) as client:
        client.get(sign_in_link(recording.url, ""))
        yield lambda path: client.get(path).text


def words(html):
    return " ".join(unescape(re.sub("<[^>]*>", " ", html)).split())


def test_each_is_recorded_once_and_listed_in_words(recording, page):
    entries = [each for each, _ in EVENTS]
    recording.write(admission(), reading(100), *entries, *entries)
    recording.write(forecast(100, insulin_on_board_u=3.14))
    assert recording.column("SELECT count(*) FROM ward.doses") == [len(EVENTS)]
    html = page("/ward/patient?id=p1")
    listed = words(html)
    assert [text for _, text in EVENTS if text and text not in listed.replace("80%", "50%")] == []
    assert "<b>X" not in html and "■ 20 U" in listed and "○ 0 g" in listed
    assert "Boluses yet to act: 3.1 U . Carbohydrate yet to be absorbed: unknown" in listed


def test_an_automated_pump_does_not_crowd_out_the_rest(recording, page):
    pump = [entry("temp_basal", ago(5 * n), units_per_hour=1, duration_min=30) for n in range(99)]
    pump += [entry("bolus", ago(5 * n), units=0.2) for n in range(99)]
    fast = entry("nutrition", ago(days=4), state="fasting")
    recording.write(admission(), fast, entry("long_acting", ago(900), units=18), *pump)
    listed = words(page("/ward/patient?id=p1").split('id="treatment"')[1])
    assert (listed.count("Temporary rate"), listed.count("0.2 U bolus")) == (1, 6)
    assert "18 U long-acting insulin" in listed and "Fasting" in listed


def test_insulin_risk_heads_a_bed_that_has_no_sensor(recording, page):
    message = "Insulin risk: a bolus of 60 U."
    recording.write(admission(sensor_expected=False))
    recording.write(alert("insulin_risk", at=NOW, cause="unusual_dose", message=message))
    assert "◆ Insulin risk" in words(page("/ward/"))
    assert "Insulin risk: unusual dose" in words(page("/ward/"))
    assert message in words(page("/ward/patient?id=p1"))
    with Viewer(recording) as viewer:
        assert viewer.panel("Beds")[0]["State"] == "Insulin risk"


def test_the_dashboard_goes_by_the_insulin_and_tells_a_missed_meal_from_an_unknown_one(recording):
    recording.write(admission(), *(each for each, _ in EVENTS), entry("meal", ago(1), carbs_g=None))
    with Viewer(recording, patient="p1") as viewer:
        insulin = viewer.panel("Insulin given, U")
        meals = viewer.panel("Meals, g (0: amount unknown)")
    assert sorted((row["Bolus"] or 0, row["Long-acting"] or 0) for row in insulin) == [
        (0, 20),
        (9, 0),
        (20, 0),
    ]
    assert [row["Carbohydrate"] for row in meals if row["Carbohydrate"] is not None] == [60, 0]
    assert sum(row["Not eaten"] is not None for row in meals) == 1
