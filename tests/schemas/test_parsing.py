import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from glycostream_schemas import InvalidEvent, parse_event
from glycostream_streams import timeline
from glycostream_streams.rejections import rejection

COMMON = {"patient_id": "Secret-7", "at": "2025-03-01T20:00:00+01:00"}
READING = {"type": "glucose", "value": 100, "unit": "mg/dL"}


def text(**fields):
    return json.dumps(COMMON | fields)


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "Invalid JSON"),
        (b'{"type": "glucose"', "Invalid JSON"),
        (b"\xff\xfe", "Invalid JSON"),
        (b"[" * 5000, "Invalid JSON"),
        (b"[]", "object"),
        (b" " * 70_000, "too large"),
        (text(), "type: Field required"),
        (text(type="Secret-7"), "type: unknown"),
        (text(**READING, at="2025-03-01T20:00:00"), "at: .*timezone"),
        (text(**READING, at=1740855600), "at: must be an RFC 3339"),
        (text(**READING, at="0001-01-01T00:00:00+14:00"), "at: must be between"),
        (text(**READING, patient_id=" "), "patient_id: must not be blank"),
        (text(**READING, patient_id="a\x00"), "patient_id: must not hold control"),
        (text(**READING, patient_id=7), "patient_id: .*string"),
        (text(type="glucose", value=100), "unit is required"),
        (text(type="glucose", value=186, unit="mmol/L"), "impossible in mmol/L"),
        (text(type="glucose", value=5000, unit="mg/dL"), "impossible in mg/dL"),
        (text(type="glucose", value=float("nan"), unit="mg/dL"), "value: must be a finite"),
        (text(type="glucose", value=True, unit="mg/dL"), "value: must be a finite"),
        (text(type="glucose", value=-1, unit="mg/dL"), "value: must be a finite"),
        (text(type="glucose", value=1, unit="g/L"), "unit: "),
        (text(type="bolus", units=-1), "units: .*greater"),
        (text(type="bolus", units=float("inf")), "units: .*finite"),
        (text(type="temp_basal", units_per_hour=1), "duration_min: Field required"),
        (text(type="admission", timezone="Mars/Olympus"), "timezone: unknown time zone"),
        (text(type="admission", timezone="../../etc/passwd"), "timezone: unknown time zone"),
        (text(type="admission", timezone="UTC", weight_kg=0), "weight_kg: "),
        (text(type="admission", timezone="UTC", thresholds={"urgent_low": 80, "low": 60}), "rise"),
        (text(type="acknowledge", alert_kind="all", by="nurse-1"), "alert_kind: "),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "bytes",
)
def test_bad_input_is_refused_by_its_cause_without_being_quoted(payload, cause):
    with pytest.raises(InvalidEvent, match=cause) as refusal:
        parse_event(payload)
    assert "Secret" not in str(refusal.value)


def test_unknown_fields_are_ignored():
    assert parse_event(text(**READING, trend="flat")) == parse_event(text(**READING))


@pytest.mark.parametrize(
    ("fields", "mg_dl"),
    [
        ({"value": 5.5, "unit": "mmol/l"}, 99),
        ({"value": "low"}, 39),
        ({"value": "HIGH", "unit": "mmol/L"}, 401),
        ({"value": 12, "unit": "mg/dL"}, None),
    ],
)
def test_a_reading_is_given_in_mg_dl(fields, mg_dl):
    assert parse_event(text(type="glucose", **fields)).mg_dl == mg_dl


@pytest.mark.parametrize(
    ("payload", "kept"),
    [
        (text().encode(), {"patient_id": "Secret-7", "payload": text(), "truncated": False}),
        (b"\xff\x00", {"patient_id": None, "payload": "/wA=", "payload_encoding": "base64"}),
        (b"x" * 70_000, {"payload": "x" * 65_536, "truncated": True}),
    ],
    ids=["text", "binary", "oversize"],
)
def test_a_rejection_keeps_the_payload(payload, kept):
    record = rejection(payload, "a reason", "cgm.readings:0:5", 0).model_dump()
    assert {name: record[name] for name in kept} == kept


VALID = [
    READING,
    {"type": "sensor_error", "code": 5},
    {"type": "bolus", "units": 1, "duration_min": 30, "route": "intravenous"},
    {"type": "temp_basal", "units_per_hour": 1, "duration_min": 30},
    {"type": "long_acting", "units": 10, "duration_min": 600},
    {"type": "meal", "carbs_g": None},
    {"type": "retraction", "retracts": "a"},
    {"type": "admission", "timezone": "UTC", "bed": 3, "basal_schedule": [], "thresholds": {}},
    {"type": "acknowledge", "alert_kind": "low", "by": "nurse-1", "snooze_min": 5},
]
ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.sampled_from(["start", "low"]), inner),
    max_leaves=3,
)


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(VALID), st.data())
def test_any_value_in_any_field_is_either_refused_or_fits_the_timeline(valid, data):
    document = COMMON | valid | {"event_id": "e", "schema_version": 1}
    document[data.draw(st.sampled_from(sorted(document)))] = data.draw(ANY_JSON)
    try:
        record = timeline.Record([timeline.entry_for(parse_event(json.dumps(document)))])
    except InvalidEvent as refusal:
        assert str(refusal)
    else:
        assert timeline.decode(timeline.encode(record)) == record
