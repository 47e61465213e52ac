import gzip
import json
from urllib.parse import quote

import pytest

from glycostream_schemas import topics
from tests.support.gateway import ago, reading


def test_each_entry_gets_its_status_and_a_bad_one_holds_up_no_other(gateway, patient):
    sent = [
        reading(patient, 186, unit="mmol/L"),
        reading(patient, 50),
        reading(patient, at=ago(-30)),
        "text",
        {"type": "bolus", "patient_id": patient, "at": ago().isoformat(), "units": 2, "name": "N"},
    ]
    response = gateway.client("write").post("/v1/events", json=sent)

    receipt = response.json()
    assert (response.status_code, receipt["accepted"], receipt["rejected"]) == (207, 2, 3)
    statuses = [entry["status"] for entry in receipt["entries"]]
    assert statuses == ["rejected", "accepted", "rejected", "rejected", "accepted"]
    assert "impossible in mmol/L" in receipt["entries"][0]["reason"]
    assert "in the future" in receipt["entries"][2]["reason"]
    glucose, _marked_as_ahead, bolus = gateway.events(patient)
    assert (glucose["value"], bolus["units"], "name" in bolus) == (50, 2, False)
    assert [json.loads(kept["payload"]) for kept in gateway.rejections(patient)] == sent[0:3:2]


def test_an_upload_with_nothing_acceptable_is_no_success(gateway, patient):
    response = gateway.client("write").post("/v1/events", json=reading(patient, unit=None))
    assert response.status_code == 422
    assert "unit is required" in response.json()["entries"][0]["reason"]


def as_lines(events):
    return "".join(json.dumps(event) + "\r\n\r\n" for event in events)


@pytest.mark.parametrize(
    ("write", "headers"),
    [
        (lambda events: json.dumps(events, indent=2).encode(), {}),
        (lambda events: as_lines(events).encode("utf-8-sig"), {}),
        (lambda events: as_lines(events).encode("utf-16"), {}),
        (
            lambda events: b"".join(gzip.compress(as_lines([e]).encode()) for e in events),
            {"Content-Encoding": "gzip"},
        ),
    ],
    ids=["indented array", "lines with a BOM", "UTF-16", "joined gzip files"],
)
def test_bodies_as_tools_write_them(gateway, patient, write, headers):
    body = write([reading(patient, 90, ago(5)), reading(patient, 80)])
    response = gateway.client("write").post("/v1/events", content=body, headers=headers)
    assert response.status_code == 200
    assert [event["value"] for event in gateway.events(patient)] == [90, 80]


def test_a_broken_line_spoils_no_other(gateway, patient):
    body = '{"type": "glu\n' + as_lines([reading(patient, 45)])
    first, second = gateway.client("write").post("/v1/events", content=body).json()["entries"]
    assert "not JSON" in first["reason"]
    assert second == {"status": "accepted"}


def test_a_stay_has_routes_of_its_own_for_any_patient_id(gateway, patient):
    patient += "/é 5%2F"
    client, path = gateway.client(), f"/v1/patients/{quote(patient, safe='')}"
    client.post(f"{path}/admission", json={"timezone": "Asia/Tokyo", "bed": 7}).raise_for_status()
    client.post(f"{path}/acknowledge", json={"alert_kind": "low", "by": "N"}).raise_for_status()
    client.post(f"{path}/discharge").raise_for_status()

    admission, acknowledgement, discharge = gateway.events(patient)
    assert (admission["timezone"], admission["bed"]) == ("Asia/Tokyo", "7")
    assert (acknowledgement["by"], discharge["type"]) == ("N", "discharge")


@pytest.mark.parametrize(
    ("details", "cause"),
    [
        ({"timezone": "Mars/Olympus"}, "unknown time zone"),
        ({"timezone": "UTC", "patient_id": "another"}, "patient_id: differs"),
        ({"timezone": "UTC", "type": "discharge"}, "type: differs"),
    ],
)
def test_a_wrong_admission_is_explained(gateway, patient, details, cause):
    response = gateway.client().post(f"/v1/patients/{patient}/admission", json=details)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert gateway.events(patient) == []


def test_a_reading_reaches_kafka_after_the_admission_sent_with_it(gateway, patient):
    admission = {"type": "admission", "patient_id": patient, "timezone": "UTC"}
    sent = [reading("someone else"), admission | {"at": ago().isoformat()}, reading(patient, 45)]
    gateway.client("write").post("/v1/events", json=sent).raise_for_status()

    admitted, read = (
        next(r.timestamp for r in gateway.site.records(topic) if r.key == patient.encode())
        for topic in (topics.PATIENT_EVENTS, topics.CGM_READINGS)
    )
    assert admitted < read
