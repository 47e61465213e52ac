from datetime import datetime

import pytest

from glycostream.formats.files import ReadError, ReadOptions, read_recordings
from tests.support.files import SAMPLES, every, read, write

DATASETS = SAMPLES / "datasets"
HUPA_HEADER = "time;glucose;basal_rate;bolus_volume_delivered;carb_input"


def test_uom_joins_a_persons_four_files():
    found = read(*sorted(DATASETS.glob("UoM*")), timezone=None)
    assert found.brief == [
        ("22:00", "basal", 0.85),
        ("23:45", "glucose", 6.2, "mmol/L"),
        ("23:50", "sensor_error", "0.1"),
        ("23:55", "glucose", 3.8, "mmol/L"),
        ("23:56", "basal", 0),
        ("07:01", "bolus", 4.5),
        ("07:03", "long_acting", 18),
        ("07:05", "meal", 45),
        ("07:10", "glucose", 9.1, "mmol/L"),
    ]
    assert found.of("at")[0] == "2024-03-14T23:45:00+00:00"
    assert found.of("patient_id", "admission") == ["UoM2399"]
    assert found.summary.skipped == {
        "the same reading again, from a second stream": 1,
        "the dose is blank": 1,
        "dated outside the person's recording": 1,
    }


def test_uom_dates_are_day_first_where_they_could_be_either(table):
    assert table("bg_ts,value", "04/03/2024 10:00,5.0").of("at")[0].startswith("2024-03-04")


def test_uom_2304_starts_when_its_readings_become_its_own(tmp_path):
    lines = ("bg_ts,value", "26/11/2023 23:55,5.0", "27/11/2023 00:05,6.0")
    assert read(write(tmp_path / "UoMGlucose2304.csv", *lines)).of("value") == [6]
    assert read(write(tmp_path / "UoMGlucose2303.csv", *lines)).of("value") == [5, 6]


def test_azt1d_restores_the_decimal_point_and_counts_a_repeated_bolus_once():
    found = read(DATASETS / "azt1d.csv", timezone=None)
    assert found.of("units_per_hour", "basal") == [0.825, 0]
    assert found.of("units", "bolus") == [4.5]
    assert found.of("carbs_g", "meal") == [45]
    assert found.of("value") == [112, 108, 104, 68]
    assert found.of("timezone", "admission") == ["America/Phoenix"]


def test_brist1d_takes_the_age_from_the_table_beside_it(tmp_path):
    write(tmp_path / "P99.csv", (DATASETS / "P99.csv").read_text())
    write(tmp_path / "people.csv", "person_id,age,gender", "P98,20,male", "P99,24,female")
    found = read(tmp_path, timezone=None)
    assert found.of("at")[0] == "2023-06-14T23:45:00+01:00"
    assert found.of("age_years", "admission") == [24]
    assert "people.csv: passed over: a table of people" in found.said


def test_the_header_of_brist1d_alone_does_not_place_a_file_in_london(table):
    with pytest.raises(ReadError, match="--timezone"):
        table((DATASETS / "P99.csv").read_text(), timezone=None)


def test_hupa_turns_steps_into_rates_and_servings_into_grams():
    found = read(DATASETS / "hupa.csv", timezone=None)
    assert found.of("units_per_hour", "basal") == [0.9, 0.6]
    assert found.of("units", "bolus") == [4.5]
    assert found.of("carbs_g", "meal") == [45]
    assert "negative boluses" in found.said


def test_hupa_is_still_hupa_without_its_carbs(table):
    found = table(HUPA_HEADER.removesuffix(";carb_input"), "2019-06-14T23:45:00;112;0.075;0")
    assert found.of("units_per_hour", "basal") == [0.9]


@pytest.mark.parametrize(("steps", "kept"), [(11, 14), (12, 4)])
def test_hupa_drops_the_inside_of_a_straight_hour(tmp_path, steps, kept):
    times, values = every(5, [90, *range(100, 101 + steps), 90], datetime(2019, 6, 14))
    rows = (f"{at.isoformat()};{value};0;0;0" for at, value in zip(times, values, strict=True))
    (recording,) = read_recordings([write(tmp_path / "h.csv", HUPA_HEADER, *rows)], ReadOptions())
    assert recording.interpolated
    assert [event.type for event in recording.events] == ["admission"] + ["glucose"] * kept


def test_shanghai_reads_doses_from_free_text():
    found = read(DATASETS / "shanghai.csv", timezone=None)
    assert [event for event in found.brief if event[1] != "glucose"] == [
        ("23:15", "meal", None),
        ("23:15", "bolus", 5),
        ("23:15", "basal", 0.6),
        ("23:30", "suspend"),
        ("23:45", "bolus", 3),
        ("23:45", "long_acting", 7, 840),
        ("23:45", "bolus", 2),
        ("23:45", "resume"),
        ("23:45", "basal", 0.4),
        ("00:00", "long_acting", 14, 1440),
        ("00:00", "bolus", 4, 240, "intravenous"),
    ]


def test_shanghai_recordings_of_one_person_stay_together_for_splitting(tmp_path):
    for name in ("1099_0_20210714", "1099_1_20210901"):
        write(tmp_path / f"{name}.csv", (DATASETS / "shanghai.csv").read_text(encoding="utf-8"))
    recordings = list(read_recordings([tmp_path], ReadOptions()))
    assert [(r.dataset, r.person) for r in recordings] == [("shanghai", "1099")] * 2
    assert len({recording.patient_id for recording in recordings}) == 2
