import logging
from datetime import UTC, datetime, timedelta

import orjson
import pytest

from glycostream.recorder.categories import HANDLERS
from glycostream.recorder.decoding import ConsumedRecord
from glycostream_schemas import topics
from glycostream_schemas.events import Category
from glycostream_streams import timeline
from tests.support.recording import (
    NOW,
    RecordedDatabase,
    admission,
    ago,
    alert,
    as_record,
    entry,
    explanation,
    forecast,
    night,
    reading,
)

READINGS = "SELECT mg_dl FROM ward.readings ORDER BY at, mg_dl"
DOSES = "SELECT amount FROM ward.doses ORDER BY at, amount"


def test_every_category_of_event_has_a_handler():
    assert set(HANDLERS) == set(Category)


def test_a_reading_counts_once_however_it_is_repeated(recording):
    recording.write(
        reading(100, ago(10)),
        reading(100, ago(10)),
        reading(101, ago(10, seconds=-8), event_id="second-uploader"),
        reading(90, ago(9), event_id="a"),
        reading(90, ago(9), event_id="a"),
        reading(50, ago(9, seconds=-5)),  # Too different to be the same reading.
    )
    assert recording.column(READINGS) == [100, 90, 50]


def test_doses_with_ids_of_their_own_are_two_but_a_copy_without_one_is_not(recording):
    recording.write(
        entry("bolus", units=2, event_id="a"),
        entry("bolus", units=2, event_id="b"),
        entry("bolus", units=2),
        entry("bolus", units=3),
        entry("bolus", units=3, event_id="c"),
        entry("meal", ago(5), carbs_g=None),
        entry("meal", ago(5), carbs_g=None),
        entry("basal", ago(1), units_per_hour=0),
    )
    assert recording.column(DOSES) == [None, 0, 2, 2, 3]


def test_the_same_id_corrects_but_never_across_readings_and_doses(recording):
    recording.write(
        reading(100, ago(20), event_id="a"),
        reading(110, ago(15), event_id="b"),
        reading(120, ago(10), event_id="c"),
        entry("bolus", ago(9), units=10, event_id="d"),
        reading(77, patient_id="p2", event_id="a"),
    )
    recording.write(
        reading(95, ago(25), event_id="a", received=NOW),
        entry("sensor_error", ago(15), event_id="b", received=NOW),
        entry("meal", ago(10), carbs_g=40, event_id="c", received=NOW),
        entry("bolus", ago(9), units=1, event_id="d", received=NOW),
        reading(130, ago(5), event_id="d", received=NOW),
    )
    assert recording.column(READINGS) == [95, 120, 130, 77]
    assert recording.column(DOSES) == [40, 1]


def test_a_retraction_holds_whether_it_comes_before_or_after_its_event(recording):
    recording.write(
        entry("bolus", units=5, event_id="dose"),
        entry("retraction", retracts="dose"),
        entry("bolus", units=5, event_id="dose"),
        entry("retraction", retracts="reading"),
        reading(100, event_id="reading"),
        reading(80, patient_id="p2", event_id="reading"),
    )
    assert (recording.column(DOSES), recording.column(READINGS)) == ([], [80])


def patient(recording):
    [row] = recording.rows("SELECT * FROM ward.patients")
    return row


def test_an_admission_sent_again_keeps_what_it_leaves_out(recording):
    recording.write(admission(ward="East", bed="4", weight_kg=60, thresholds={"low": 80}))
    recording.write(admission(ago(60), timezone="Asia/Tokyo", bed="5"))
    recording.write(admission(ago(90), bed="old", received=NOW))
    expected = {"ward": "East", "bed": "5", "weight_kg": 60, "timezone": "Asia/Tokyo"}
    assert (expected | {"low_mg_dl": 80, "high_mg_dl": 250}).items() <= patient(recording).items()


def test_a_change_of_status_stamped_before_the_last_is_ignored(recording):
    recording.write(admission(ago(60)), entry("discharge", ago(90), received=ago(50)))
    assert patient(recording)["status"] == "admitted"
    recording.write(entry("discharge", ago(30)), admission(ago(40), received=ago(20)))
    recording.write(reading(100))
    assert patient(recording)["status"] == "discharged"
    assert recording.rows("SELECT FROM ward.beds") == []


def test_an_admission_after_a_discharge_starts_afresh(recording):
    recording.write(admission(bed="4", thresholds={"low": 80}), entry("discharge", ago(60)))
    recording.write(admission(ago(30), ward="West"))
    expected = {"status": "admitted", "ward": "West", "bed": None, "low_mg_dl": 70}
    assert expected.items() <= patient(recording).items()


def test_a_patient_whom_the_engine_has_forgotten_is_monitored_again(recording):
    recording.write(admission(ago(days=21), bed="4"), entry("discharge", ago(days=20)))
    recording.write(reading(100, ago(days=14)))
    recording.write(reading(100, ago(days=8)))
    assert patient(recording)["status"] == "discharged"
    recording.write(reading(100))
    assert (patient(recording)["status"], patient(recording)["bed"]) == ("not admitted", None)


def test_a_stay_dated_before_1970_is_followed_like_any_other(recording):
    then = datetime(1961, 5, 1, tzinfo=UTC)
    recording.write(admission(then, bed="4"), reading(50, then), alert(at=then))
    recording.beat(then)
    assert recording.rows("SELECT bed, mg_dl FROM ward.beds") == [{"bed": "4", "mg_dl": 50}]
    recording.write(entry("discharge", then + timedelta(hours=1)))
    assert recording.rows("SELECT FROM ward.beds") == []


def test_a_device_sets_the_zone_only_until_the_hospital_admits(recording):
    for zone in ("Asia/Tokyo", "Europe/Paris"):
        recording.write(admission(ago(60), timezone=zone, update_only=True))
        assert patient(recording)["timezone"] == zone
    recording.write(admission(ago(30), timezone="Europe/London"))
    recording.write(admission(NOW, timezone="Asia/Tokyo", update_only=True))
    assert patient(recording)["timezone"] == "Europe/London"


STORY = [
    admission(ago(days=3), bed="1"),
    entry("discharge", ago(days=2)),
    admission(ago(days=1), bed="2"),
    reading(100, ago(30), event_id="a"),
    reading(60, ago(30), event_id="a", received=ago(25)),
    entry("bolus", ago(20), units=4, event_id="b"),
    entry("retraction", ago(15), retracts="b"),
    admission(ago(10), bed="3"),
    alert(at=ago(9)),
    alert(status="acknowledged", at=ago(7), opened_at=ago(9), sequence=1, by="nurse-7"),
    alert(status="resolved", at=ago(1), opened_at=ago(9), sequence=2, resolution="recovered"),
    forecast(),
    night(0.7),
    explanation(),
]


def test_reading_any_part_of_kafka_again_changes_nothing(recording):
    recording.write(*STORY)
    before = recording.dump()
    for item in STORY:
        recording.write(item)
        assert recording.dump() == before


def test_the_alert_history_says_who_acknowledged_and_when(recording):
    recording.write(*STORY)
    [row] = recording.rows("SELECT * FROM ward.alerts")
    assert (row["acknowledged_by"], row["acknowledged_at"]) == ("nurse-7", ago(7))
    assert (row["opened_at"], row["resolved_at"]) == (ago(9), ago(1))
    statuses = recording.column("SELECT status FROM ward.alert_changes ORDER BY sequence")
    assert statuses == ["opened", "acknowledged", "resolved"]


def test_a_second_recorder_skips_what_the_first_has_written(recording):
    recording.write(forecast(100), forecast(80))
    topic, value = as_record(forecast(100))
    with RecordedDatabase(recording.url) as second:
        second.writer.write([ConsumedRecord(topic, 0, 0, value)])
        assert second.writer.positions() == {(topic, 0): 2}
    assert recording.column("SELECT record->'mg_dl' FROM glycostream.forecasts") == [80]


def _changed(output, **fields):
    return as_record(output)[0], orjson.dumps(output.model_dump(mode="json") | fields)


def _entry(type="glucose", patient_id="secret-id", at_ms=1, **fields):
    return timeline.Entry(type, patient_id, at_ms, 1, **fields)


POISON = [
    (timeline.TOPIC, b""),
    (timeline.TOPIC, b"\x01secret-id"),
    (timeline.TOPIC, b"\x02" + as_record(reading(100))[1][1:]),
    _entry(mg_dl=float("nan")),
    _entry(mg_dl=None),
    _entry(mg_dl=100, at_ms=2**62),
    _entry(mg_dl=100, patient_id="secret-id\0"),
    _entry("teleport"),
    _entry("bolus", detail={"units": {"secret-id": 1}}),
    _entry("admission", detail={"timezone": "Nowhere/secret-id"}),
    (topics.ALERTS, b"\xff\xfe secret-id"),
    (topics.FORECASTS, as_record(forecast())[1].replace(b'"mg_dl":100.0', b'"mg_dl":1e999')),
    _changed(forecast(), mg_dl="NaN"),
    _changed(alert(), kind="secret-id"),
    _changed(alert(), message="secret-id\0"),
    _changed(alert(), sequence=2**40),
]


def test_each_poison_record_costs_only_itself_and_is_logged_without_its_content(recording, caplog):
    items = [item for n, bad in enumerate(POISON) for item in (bad, reading(100, ago(n)))]
    with caplog.at_level(logging.ERROR):
        recording.write(*items)
    assert recording.column(READINGS) == [100] * len(POISON)
    assert recording.column("SELECT patient_id FROM ward.patients") == ["p1"]
    assert sorted(record.offset for record in caplog.records) == list(range(0, len(items), 2))
    assert "secret-id" not in repr([vars(record) for record in caplog.records])


def test_a_batch_that_fails_leaves_neither_rows_nor_position(recording):
    recording.connection.execute("ALTER TABLE glycostream.alerts RENAME TO away")
    with pytest.raises(Exception, match="alerts"):
        recording.write(reading(100), alert())
    assert (recording.column(READINGS), recording.writer.positions()) == ([], {})
