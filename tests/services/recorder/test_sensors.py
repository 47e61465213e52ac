"""What a bed shows of several sensors, of none, and of readings that no alert covers."""

import pytest

from glycostream.database import queries
from glycostream_streams import timeline
from tests.support.recording import NOW, admission, ago, alert, ask, entry, forecast, reading

COUNTED = "SELECT mg_dl FROM ward.readings ORDER BY at, mg_dl"


def bed(recording):
    [row] = recording.rows("SELECT * FROM ward.patient_states")
    return row


def uncovered(recording):
    found = ask(recording.url, queries.uncovered_readings)
    return [(each.cause, each.mg_dl, each.is_low) for each in found]


@pytest.mark.parametrize("named_by", ["sensor_id", "source"])
def test_a_slower_sensors_low_is_shown_with_its_own_trend_and_no_others_forecast(
    recording, named_by
):
    a, b = {named_by: "a"}, {named_by: "b"}
    recording.write(*(reading(100 + n, ago(n), **a) for n in (15, 10, 5, 0)))
    recording.write(forecast(115, ago(15)), forecast(100))
    recording.write(reading(58, ago(17), **b), reading(48, ago(12), received=ago(6), **b))
    shown = bed(recording)
    assert (shown["mg_dl"], shown["urgency"], shown["sensor"]) == (48, 1, "b")
    assert (shown["trend_mg_dl_min"], shown["forecast_30_mg_dl"]) == (pytest.approx(-2), None)

    recording.beat(ago(-15))
    assert (bed(recording)["mg_dl"], bed(recording)["reading_is_recent"]) == (48, False)
    recording.beat(ago(-19))  # The low one is no longer live.
    assert (bed(recording)["mg_dl"], bed(recording)["forecast_30_mg_dl"]) == (100, 90)


def test_a_new_source_that_gives_the_next_reading_is_the_same_sensor(recording):
    for minutes, mg_dl in ((10, 60), (5, 68), (0, 80)):
        recording.write(reading(mg_dl, ago(minutes), source=f"message {minutes}"))
    assert bed(recording)["mg_dl"] == 80


def test_two_sensor_ids_may_share_an_event_id_and_one_uploader_may_correct_another(recording):
    story = [
        reading(45, ago(9), sensor_id="a", event_id="1"),
        reading(120, ago(8), sensor_id="b", event_id="1"),
        entry("sensor_error", ago(8), sensor_id="b", event_id="1", received=ago(7)),
        reading(50, ago(5), source="phone", event_id="2"),
        reading(150, ago(5), source="cloud", event_id="2", received=NOW),
    ]
    recording.write(*story)
    recording.write(story[3])
    assert recording.column(COUNTED) == [45, 150]


def test_of_two_sensors_in_range_the_bed_keeps_to_the_lower(recording):
    for minutes in (9, 4):
        recording.write(reading(80, ago(minutes), sensor_id="a"))
        recording.write(reading(140, ago(minutes - 2), sensor_id="b"))
    assert bed(recording)["mg_dl"] == 80


def test_two_uploaders_count_once_and_two_sensor_ids_twice(recording):
    recording.write(reading(60, ago(10), source="phone"), reading(61, ago(10), source="cloud"))
    recording.write(reading(90, ago(5), source="cloud"), reading(90, ago(5), source="phone"))
    assert (recording.column(COUNTED), bed(recording)["mg_dl"]) == ([60, 90], 90)
    recording.write(reading(71, sensor_id="a"), reading(69, sensor_id="b"))
    recording.write(reading(69, sensor_id="b", source="another uploader"))
    assert (recording.column(COUNTED), bed(recording)["mg_dl"]) == ([60, 90, 69, 71], 69)


def test_a_limit_holds_in_the_readings_own_unit(recording):
    recording.write(admission(thresholds={"low": 81.5}), reading(4.5, ago(5), unit="mmol/L"))
    assert bed(recording)["urgency"] > 3
    recording.write(reading(81))
    assert bed(recording)["urgency"] == 3


def test_a_status_code_is_no_reading_also_from_an_earlier_releases_timeline(recording):
    at_ms = timeline.epoch_ms(NOW)
    released = timeline.Entry("glucose", "p1", at_ms, at_ms, mg_dl=777)
    recording.write(reading(45, ago(10)), reading(777, ago(5)), released)
    assert recording.column(COUNTED) == [45]


def test_a_stopped_sensor_is_not_missing_data_until_it_has_read_again(recording):
    recording.write(admission(), reading(45, ago(60), sensor_id="a"))
    assert (bed(recording)["sensor_state"], bed(recording)["urgency"]) == ("silent", 5)
    recording.write(entry("sensor_stop", ago(55), sensor_id="a", event_id="stop"))
    assert (bed(recording)["sensor_state"], bed(recording)["urgency"]) == ("stopped", 9)
    recording.write(entry("retraction", ago(50), retracts="stop"))
    assert bed(recording)["sensor_state"] == "silent"
    recording.write(entry("sensor_stop", ago(45), sensor_id="a"))
    recording.write(reading(100, ago(40), sensor_id="a"))
    assert bed(recording)["sensor_state"] == "silent"


def test_stopping_one_sensor_leaves_the_others_reading(recording):
    recording.write(reading(100, ago(4), sensor_id="new"), reading(45, ago(2), sensor_id="old"))
    recording.write(entry("sensor_stop", sensor_id="old"))
    assert (bed(recording)["mg_dl"], bed(recording)["sensor_state"]) == (100, "reading")
    recording.write(entry("sensor_stop", source="the hospital's record"))
    assert bed(recording)["sensor_state"] == "stopped"


def test_a_sensor_that_is_not_expected_is_missed_only_after_its_first_reading(recording):
    recording.write(reading(100, ago(days=3)), admission(sensor_expected=False))
    assert (bed(recording)["sensor_state"], bed(recording)["urgency"]) == ("not expected", 10)
    recording.write(reading(100, ago(40)))
    assert bed(recording)["sensor_state"] == "silent"


def test_a_discharged_patients_readings_are_shown_until_the_discharge_is_retracted(recording):
    recording.write(admission(), reading(100, ago(20)), entry("discharge", ago(15), event_id="d"))
    assert uncovered(recording) == []
    recording.write(reading(100, ago(10)))
    assert uncovered(recording) == [("discharged", 100, False)]
    recording.write(reading(44, ago(6), sensor_id="b"), reading(110, ago(5)))
    assert uncovered(recording) == [("discharged", 44, True)]
    recording.write(entry("retraction", retracts="d"))
    assert (uncovered(recording), bed(recording)["urgency"]) == ([], 1)


def test_a_reading_from_a_clock_that_is_ahead_is_shown_until_the_clock_is_set(recording):
    recording.write(reading(40, ago(-55), received=ago(5)))
    assert (uncovered(recording), recording.column(COUNTED)) == ([("clock", 40, True)], [])
    recording.write(reading(42))
    assert uncovered(recording) == []


def test_a_late_reading_is_a_backfill_unless_the_engine_names_the_clock(recording):
    recording.write(reading(40, ago(60), received=NOW))
    assert (uncovered(recording), recording.column(COUNTED)) == ([], [40])
    recording.write(alert("sensor_fault", cause="clock", severity="critical"))
    assert uncovered(recording) == [("clock", 40, True)]
    recording.beat(ago(-61))
    assert uncovered(recording) == []
