"""An Observation's device tells two sensors apart, and never splits one."""

from datetime import UTC, datetime

import pytest

from glycostream.formats import fhir
from tests.support.uploads import bundle, observation

AT = datetime(2025, 3, 1, 20, tzinfo=UTC)


def outcome(value=100, **fields):
    return fhir.outcome_of(observation("p1", value, AT, **fields))


def in_a_bundle(serial, url="urn:uuid:1", value=100):
    device = {"resourceType": "Device", "id": "1", "serialNumber": serial}
    document = bundle(observation("p1", value, AT, device={"reference": url}), device)
    document["entry"][1]["fullUrl"] = url
    read = fhir.Bundle(document)
    return read.outcome_of(read.entries[0])


WAYS_TO_NAME = [
    lambda name: outcome(device={"reference": f"Device/{name}"}),
    lambda name: outcome(device={"reference": f"Device?identifier=s|{name}"}),
    lambda name: outcome(device={"identifier": {"value": name}}),
    lambda name: outcome(device={"display": name}),
    lambda name: outcome(device={"reference": "#d"}, contained=[{"id": "d", "serialNumber": name}]),
    in_a_bundle,
    lambda name: in_a_bundle(name, "Device/1"),
]


@pytest.mark.parametrize("named", WAYS_TO_NAME)
def test_two_devices_at_one_instant_replace_nothing(named):
    first, again, second = (named(name).event for name in ("Jane", "Jane", "other"))
    assert first == again
    assert first.source != second.source
    assert first.event_id != second.event_id
    assert "jane" not in first.source.lower()


def test_one_device_keeps_its_name_from_one_upload_to_the_next():
    assert in_a_bundle("s1", "urn:uuid:1").event == in_a_bundle("s1", "urn:uuid:2").event
    references = ("Device/7", "https://ehr.example/fhir/Device/7/_history/2")
    assert len({outcome(device={"reference": each}).event for each in references}) == 1
    assert outcome(device={"reference": "urn:uuid:3"}).event == outcome().event


def test_a_withdrawal_also_reaches_a_reading_that_was_taken_without_its_device():
    device = {"reference": "Device/7"}
    withdrawn = {e.retracts for e in outcome(device=device, status="entered-in-error").events}
    assert withdrawn == {outcome(device=device).event.event_id, outcome().event.event_id}


@pytest.mark.parametrize("value", [601, 777, 65535])
def test_a_number_over_600_is_a_sensor_error(value):
    event = outcome(value).event
    assert (event.type, event.code) == ("sensor_error", str(value))


@pytest.mark.parametrize(("value", "unit"), [(601, "mg/dL"), (33.4, "mmol/L")])
def test_above_a_very_high_limit_is_high(value, unit):
    quantity = {"value": value, "code": unit, "comparator": ">"}
    assert outcome(valueQuantity=quantity).event.value == "HIGH"
