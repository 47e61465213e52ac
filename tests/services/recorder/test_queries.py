from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from glycostream.database import queries
from glycostream.database.pool import DatabaseUnavailable
from glycostream_streams.settings import SiteSettings
from tests.support.recording import (
    EVENING,
    NOW,
    admission,
    ago,
    alert,
    ask,
    entry,
    explanation,
    forecast,
    night,
    reading,
)


def state(recording, patient_id="p1"):
    return ask(recording.url, queries.patient_state, patient_id)


def real_ago(**span):
    return datetime.now(UTC) - timedelta(**span)


def test_the_latest_outputs_come_back_as_they_were_published(recording):
    yesterday = EVENING - timedelta(days=1)
    recording.write(forecast(90), forecast(120, ago(5)), night(0.6), night(0.1, yesterday))
    recording.write(explanation(), explanation(yesterday), alert())
    assert ask(recording.url, queries.latest_forecast, "p1") == forecast(90)
    assert ask(recording.url, queries.latest_night_risk, "p1") == night(0.6)
    assert ask(recording.url, queries.latest_explanation, "p1") == explanation()
    assert ask(recording.url, queries.open_alerts) == [alert()]
    for nobody in ("p2", "p1' OR true --", "p1\0"):
        assert state(recording, nobody) is None
        assert ask(recording.url, queries.latest_forecast, nobody) is None


def test_beds_are_sorted_by_urgency_then_by_who_waits_then_by_bed(recording):
    order = [
        "urgent",
        "urgent-seen",
        "lost-while-low",
        "low-before-its-alert",
        "expected",
        "silent",
        "high",
        "at-risk",
        "unscored",
        "bed-2",
        "bed-10",
    ]
    beds = {"urgent": "9", "urgent-seen": "1", "bed-2": "2", "bed-10": "10"}
    recording.write(*(admission(patient_id=p, bed=beds.get(p, "5")) for p in order))
    recording.write(
        *(reading(120, patient_id=p) for p in order if p not in ("silent", order[3])),
        *(night(0.1, patient_id=p) for p in order[-2:]),
        reading(65, patient_id="low-before-its-alert"),
        alert(patient_id="urgent"),
        alert(status="acknowledged", patient_id="urgent-seen", by="nurse-7"),
        alert("no_data", patient_id="lost-while-low", severity="critical"),
        alert("predicted_low", patient_id="expected"),
        alert("high", patient_id="high"),
        night(0.8, patient_id="at-risk"),
    )
    assert [bed.patient_id for bed in ask(recording.url, queries.beds)] == order


def test_a_patient_never_admitted_has_the_sites_defaults(recording):
    recording.writer.set_site(SiteSettings(timezone="Asia/Tokyo", low_mg_dl=80))
    recording.write(reading(90, ago(10)), reading(75))
    patient = state(recording)
    assert (patient.status, patient.timezone, patient.urgency) == ("not admitted", "Asia/Tokyo", 3)
    assert patient.trend_mg_dl_min == pytest.approx(-1.5)


def test_a_reading_from_a_fast_clock_does_not_mask_the_next(recording):
    recording.write(reading(140, ago(-4), received=ago(5)), reading(52))
    assert state(recording).mg_dl == 52


def test_an_old_reading_has_no_trend_and_no_forecast(recording):
    recording.write(reading(110, ago(15)), forecast(110, ago(15), trend_mg_dl_min=-1))
    patient = state(recording)
    assert (patient.forecast_30_mg_dl, patient.trend_mg_dl_min) == (100, -1)
    recording.beat(ago(-6))
    patient = state(recording)
    assert not patient.reading_is_recent
    assert (patient.mg_dl, patient.forecast_30_mg_dl, patient.trend_mg_dl_min) == (110, None, None)


def test_an_unscored_night_is_never_taken_for_a_safe_one(recording):
    recording.write(admission(), night(0.02, EVENING - timedelta(days=1)))
    assert state(recording).night_state == "not scored"
    recording.write(night(None, reason="too few readings"))
    patient = state(recording)
    assert (patient.night_state, patient.night_reason) == ("not scored", "too few readings")


def test_a_night_lasts_until_the_patients_own_0800_even_when_clocks_go_back(recording):
    evening = datetime(2025, 10, 25, 20, tzinfo=ZoneInfo("Europe/London"))
    recording.write(admission(timezone="Europe/London"), night(0.8, evening))
    recording.beat(datetime(2025, 10, 26, 7, 50, tzinfo=UTC))
    assert state(recording).night_state == "at risk"
    recording.beat(datetime(2025, 10, 26, 8, 0, tzinfo=UTC))
    assert state(recording).night_state == "due at 20:00"


def test_a_zone_unknown_to_postgres_does_not_hide_the_ward(recording):
    recording.write(admission())
    recording.connection.execute("UPDATE glycostream.patients SET timezone = 'New/Zone'")
    assert recording.column("SELECT patient_id FROM ward.beds") == ["p1"]


def test_an_alert_whose_end_was_lost_is_closed_by_the_next_or_by_discharge(recording):
    recording.write(admission(), alert(at=ago(90), alert_id="lost"), alert(at=ago(30)))
    assert [a.alert_id for a in state(recording).alerts] == ["p1-urgent_low"]
    recording.write(entry("discharge", ago(10)))
    assert ask(recording.url, queries.beds) == []
    recording.write(alert("low"))  # Whatever the reason for it, an open alert is shown.
    assert [bed.patient_id for bed in ask(recording.url, queries.beds)] == ["p1"]


def test_ages_go_by_the_pipelines_clock_and_keep_growing_when_it_stops(recording):
    recording.write(reading(100, ago(2)))
    assert state(recording).reading_age_s == pytest.approx(120, abs=50)
    assert not ask(recording.url, queries.freshness).stale

    recording.beat(ago(1), published_at=real_ago(hours=1))
    fresh = ask(recording.url, queries.freshness)
    assert fresh.stale
    assert fresh.behind_s == pytest.approx(3600, abs=50)
    assert state(recording).reading_age_s == pytest.approx(3660, abs=50)

    recording.beat(ago(1))  # A worker lives, but its clock stands still.
    assert ask(recording.url, queries.freshness).stale


def test_one_lagging_or_silent_partition_makes_it_all_stale(recording):
    recording.beat(ago(-1), partitions=2)
    fresh = ask(recording.url, queries.freshness)
    assert (fresh.stale, fresh.behind_s) == (True, None)
    recording.beat(ago(5), partition=1, partitions=2, lag_s=300)
    assert ask(recording.url, queries.freshness).stale
    recording.beat(NOW, partition=1, partitions=2)
    assert not ask(recording.url, queries.freshness).stale


def test_a_worker_whose_wall_clock_is_ahead_cannot_stay_fresh(recording):
    recording.beat(ago(-1), published_at=real_ago(hours=-5))
    assert ask(recording.url, queries.freshness).behind_s >= 0


def test_an_unmigrated_database_says_what_to_start(database_url):
    with pytest.raises(DatabaseUnavailable, match="glycostream recorder"):
        ask(database_url, queries.freshness)
