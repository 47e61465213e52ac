"""The fields that name insulins, infusions, feeds and drugs."""

import json

import pytest

from glycostream_schemas import InvalidEvent, parse_event
from glycostream_schemas.parsing import read_event

COMMON = {"patient_id": "p1", "at": "2025-03-03T06:00:00Z"}


def read(kind, **fields):
    return read_event(json.dumps(COMMON | {"type": kind} | fields))


@pytest.mark.parametrize("unusable", ["?" * 300, -1, [1], {"a": 1}, True, 1e9])
@pytest.mark.parametrize(
    ("kind", "fields", "name"),
    [
        ("bolus", {"units": 4}, "insulin_type"),
        ("long_acting", {"units": 4}, "insulin_type"),
        ("basal", {"units_per_hour": 1}, "route"),
        ("temp_basal", {"units_per_hour": 1, "duration_min": 30}, "route"),
        ("temp_basal", {"units_per_hour": 1, "duration_min": 30}, "percent"),
        ("meal", {"carbs_g": 40}, "duration_min"),
        ("nutrition", {"state": "tube"}, "carbs_g_per_hour"),
        ("nutrition", {"state": "fasting"}, "starts_at"),
        ("medication", {"drug_class": "steroid"}, "name"),
    ],
)
def test_an_unusable_value_in_a_new_field_never_costs_the_event(kind, fields, name, unusable):
    event, left_out = read(kind, **fields, **{name: unusable})
    assert event == read(kind, **fields).event and list(left_out) == [name]


@pytest.mark.parametrize(
    ("written", "name"),
    [
        ("NPH", "nph"),
        (" Glargine_100", "glargine-100"),
        ("Mix 75 NPH 25 rapid", "mix-75-nph-25-rapid"),
    ],
)
def test_an_insulin_is_known_in_any_letter_case(written, name):
    event, left_out = read("bolus", units=4, insulin_type=written)
    assert (event.insulin_type, left_out) == (name, {})


@pytest.mark.parametrize("name", ["Lantus", "glargine", "mix-70-nph-40-regular"])
def test_an_unknown_insulin_is_reported_and_keeps_its_name_for_staff(name):
    event, left_out = read("long_acting", units=20, insulin_type=name)
    assert (event.units, event.insulin_type) == (20, name)
    assert left_out["insulin_type"].startswith("not a known insulin")
    assert parse_event(event.model_dump_json()) == event


def test_an_order_for_the_wrong_year_begins_at_once():
    event, left_out = read("nutrition", state="fasting", starts_at="2026-03-03T22:00:00Z")
    assert event.starts_at is None and "14 days" in left_out["starts_at"]


@pytest.mark.parametrize(
    ("kind", "fields", "cause"),
    [
        ("temp_basal", {"duration_min": 30}, "units_per_hour"),
        ("temp_basal", {"duration_min": 30, "percent": -50}, "percent from 0"),
        ("nutrition", {"state": "npo"}, "state: .*fasting"),
        ("medication", {"name": "x"}, "drug_class"),
    ],
)
def test_an_event_that_says_nothing_usable_is_refused_with_the_cause(kind, fields, cause):
    with pytest.raises(InvalidEvent, match=cause):
        read(kind, **fields)
