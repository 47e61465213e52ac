import copy
import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from glycostream_schemas import topics
from glycostream_schemas.json_schemas import schemas_by_topic
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from tests.support.bedside import Bedside, steerable_models

ROOT = Path(__file__).parents[2]
RELEASED = json.loads((ROOT / "tests/fixtures/formats/contract-v1.json").read_text())
PROSE = ("title", "description")


def breaks(old, new, is_input, path=""):
    """List what a program written against the old schema could no longer rely on."""
    if isinstance(old, dict) and isinstance(new, dict):
        if is_input and "anyOf" in new and "anyOf" not in old:  # A sender gains a choice.
            yield from breaks([old], new["anyOf"], is_input, path)
            return
        if is_input and set(new.get("required", [])) - set(old.get("required", [])):
            yield f"{path}: a new required field"
        for key, value in old.items():
            if key not in PROSE and not (is_input and key == "required"):
                yield from breaks(value, new.get(key, "gone"), is_input, f"{path}/{key}")
    elif isinstance(old, list) and isinstance(new, list):
        if any(all(any(breaks(item, other, is_input)) for other in new) for item in old):
            yield f"{path}: a member is gone"
    elif old != new:
        yield f"{path}: {new} replaces {old}"


def widen_units(schema, change):
    fields = schema["$defs"]["Bolus"]["properties"]
    fields["units"] = {"anyOf": [change(fields["units"]), {"type": "null"}]}


def test_the_published_files_are_up_to_date():
    """To refresh them: python -m glycostream_schemas.json_schemas schemas/json"""
    files = {path.stem: json.loads(path.read_text()) for path in ROOT.glob("schemas/json/*.json")}
    assert files == schemas_by_topic()


@pytest.mark.parametrize("topic", RELEASED)
def test_the_contract_has_only_grown_since_its_release(topic):
    assert list(breaks(RELEASED[topic], schemas_by_topic()[topic], topic in topics.INPUTS)) == []


@pytest.mark.parametrize(
    ("topic", "change", "is_break"),
    [
        ("alerts", lambda s: s["properties"].update(colour={}), False),
        ("alerts", lambda s: s["properties"].pop("bed"), True),
        ("alerts", lambda s: s["required"].remove("kind"), True),
        ("alerts", lambda s: s["properties"]["kind"]["enum"].pop(), True),
        ("pump.events", lambda s: s["$defs"]["Meal"]["required"].append("carbs_g"), True),
        (
            "pump.events",
            lambda s: s["$defs"]["Bolus"]["properties"]["units"].update(maximum=9),
            True,
        ),
        ("pump.events", lambda s: widen_units(s, lambda old: old), False),
        ("pump.events", lambda s: widen_units(s, lambda old: old | {"maximum": 9}), True),
    ],
)
def test_a_break_is_told_from_an_addition(topic, change, is_break):
    changed = copy.deepcopy(RELEASED[topic])
    change(changed)
    assert any(breaks(RELEASED[topic], changed, topic in topics.INPUTS)) == is_break


def test_an_outside_validator_tells_events_from_mistakes():
    validator = Draft202012Validator(schemas_by_topic()["pump.events"])
    common = {"patient_id": "p1", "at": "2025-03-01T20:00:00Z"}
    assert validator.is_valid(common | {"type": "bolus", "units": 2})
    assert validator.is_valid(common | {"type": "suspend"})
    assert not validator.is_valid(common | {"type": "bolus", "units": -2})
    assert not validator.is_valid(common | {"units": 2})


def test_the_engine_writes_exactly_the_fields_of_the_schemas():
    ward = Bedside(steerable_models()).send(0, "bolus", units=1).read(0, 90, 50)
    (outputs,) = replay.run(ward.entries, Engine(ward.site, ward.models), ward.ms(14 * 60))
    for topic in (topics.ALERTS, topics.FORECASTS, topics.NIGHTLY):
        schema, record = schemas_by_topic()[topic], json.loads(outputs.by_topic()[topic][0].payload)
        Draft202012Validator(schema).validate(record)
        assert record.keys() == schema["properties"].keys()
