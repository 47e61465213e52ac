"""A wrong optional field costs that field, and is named."""

import json

import pytest

from glycostream_schemas import Glucose, InvalidEvent, Thresholds, parse_event
from glycostream_schemas.parsing import describe_left_out, read_event

COMMON = {"patient_id": "p1", "at": "2025-03-03T09:00:00Z"}
ADMISSION = COMMON | {"type": "admission", "timezone": "UTC", "ward": "4B"}
READING = COMMON | {"type": "glucose", "value": 45, "unit": "mg/dL"}
forms = pytest.mark.parametrize("form", [dict, json.dumps])


@forms
@pytest.mark.parametrize("junk", [{"a": 1}, [], "", "x" * 300, "\0", 1.5, True])
def test_a_new_fields_unusable_value_counts_as_absent_however_it_is_read(form, junk):
    fields = READING | {"sensor_id": junk}
    event, left_out = read_event(form(fields))
    assert event == parse_event(form(fields)) == Glucose(**fields) == parse_event(READING)
    assert list(left_out) == ["sensor_id"]


@forms
@pytest.mark.parametrize(
    ("sent", "wrong"),
    [
        (ADMISSION, {"weight_kg": "heavy", "basal_schedule": [{"start": 3}], "stay_id": [1]}),
        (ADMISSION, {"thresholds": {"low": 80, "high": 75}}),
        (ADMISSION, {"thresholds": "usual", "sensor_expected": "no", "event_id": ""}),
        (READING, {"source": 7, "event_id": "x" * 300}),
    ],
)
def test_an_admission_or_a_reading_survives_its_optional_fields(form, sent, wrong):
    event, left_out = read_event(form(sent | wrong))
    assert {name.split(".")[0] for name in left_out} == set(wrong)
    assert event.model_dump(exclude=set(wrong)) == parse_event(sent).model_dump(exclude=set(wrong))
    with pytest.raises(InvalidEvent):
        parse_event(form(sent | wrong))


@pytest.mark.parametrize(
    ("limits", "kept"),
    [({"low": 4.0, "urgent_low": 3.0}, None), ({"low": 80, "high": 15}, Thresholds(low=80))],
)
def test_only_the_wrong_limits_are_left_out(limits, kept):
    event, left_out = read_event(ADMISSION | {"thresholds": limits})
    assert (event.ward, event.thresholds) == ("4B", kept)
    assert describe_left_out(left_out).startswith("taken without thresholds.")


@pytest.mark.parametrize("wrong", [{"timezone": "Mars"}, {"patient_id": ""}, {"at": "noon"}])
def test_a_wrong_required_field_still_rejects(wrong):
    with pytest.raises(InvalidEvent, match=next(iter(wrong))):
        read_event(ADMISSION | {"weight_kg": "heavy"} | wrong)
