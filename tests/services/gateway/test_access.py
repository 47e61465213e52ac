import hashlib
import re

import pytest

from glycostream.auth import tokens
from tests.support.gateway import SCOPES, ago, reading
from tests.support.pipeline import metric

PUBLIC = {("get", "/fhir/metadata")}


def scope_of(method, path):
    if path.endswith("/acknowledge"):
        return "acknowledge"
    return "read" if method == "get" and not path.startswith("/api/") else "write"


@pytest.fixture(scope="module")
def data_routes(gateway):
    paths = gateway.http().get("/openapi.json").json()["paths"]
    routes = [(method, path) for path in paths for method in paths[path]]
    assert len(routes) > 25
    return [route for route in routes if route not in PUBLIC]


def ask(gateway, client, method, path, patient, secret):
    values = {"patient_id": patient, "collection": "treatments", "secret": secret or "none"}
    path = re.sub(r"\{(\w+)\}", lambda match: values.get(match[1], "1"), path)
    headers = {"Authorization": f"Bearer {secret}"} if secret else {}
    return client.request(method, path, headers=headers, json=reading(patient)).status_code


def test_no_data_route_answers_without_its_scope(gateway, data_routes, patient):
    client = gateway.http()
    lacking = {s: gateway.secret(*set(SCOPES) - {s}, patient_id=patient) for s in SCOPES}
    for method, path in data_routes:
        secrets = (None, "gst" + "0" * 32, lacking[scope_of(method, path)])
        statuses = [ask(gateway, client, method, path, patient, secret) for secret in secrets]
        assert statuses == [401, 401, 403], (method, path)
    assert gateway.events(patient) == gateway.rejections(patient) == []


def test_its_scope_alone_opens_each_route(gateway, data_routes, patient):
    client = gateway.http()
    only = {scope: gateway.secret(scope, patient_id=patient) for scope in SCOPES}
    for method, path in data_routes:
        status = ask(gateway, client, method, path, patient, only[scope_of(method, path)])
        assert status in (200, 201, 400, 404, 422), (method, path)


def test_a_patients_token_reaches_no_one_else(gateway, data_routes, patient):
    secret, client = gateway.secret(patient_id="someone else"), gateway.http()
    for method, path in data_routes:
        if "{patient_id}" in path or path == "/v1/events":
            assert ask(gateway, client, method, path, patient, secret) == 403, (method, path)
    search = f"/fhir/RiskAssessment?patient={patient}"
    assert ask(gateway, client, "get", search, patient, secret) == 403
    assert gateway.events(patient) == []


@pytest.mark.parametrize(
    "event",
    [
        {"type": "acknowledge", "alert_kind": "urgent_low", "by": "a phone"},
        {"type": "discharge"},
        {"type": "admission", "timezone": "UTC"},
        {"type": "admission", "timezone": "UTC", "update_only": True, "thresholds": {"low": 50}},
        {"type": "admission", "timezone": "UTC", "update_only": True, "ward": ""},
        {"type": "admission", "timezone": "UTC", "update_only": True, "stay_id": "another"},
        {"type": "admission", "timezone": "UTC", "update_only": True, "sensor_expected": False},
        {"type": "admission", "timezone": "UTC", "update_only": "unusable"},
        {"type": "discharge", "stay_id": "1"},
        {"type": "sensor_stop"},
    ],
)
def test_a_phone_cannot_quieten_its_patients_alerts(gateway, patient, event):
    sent = [event | {"patient_id": patient, "at": ago().isoformat()}, reading(patient, 45)]
    receipt = gateway.client("write", patient_id=patient).post("/v1/events", json=sent).json()
    assert [entry["status"] for entry in receipt["entries"]] == ["forbidden", "accepted"]
    assert [event["type"] for event in gateway.events(patient)] == ["glucose"]


def test_nightscout_takes_each_form_of_a_patients_secret_but_not_the_stored_one(gateway, patient):
    secret, client = gateway.secret(patient_id=patient), gateway.http()
    sha1 = hashlib.sha1(secret.encode()).hexdigest()

    def status(query="", **headers):
        return client.get(f"/api/v1/status.json{query}", headers=headers).status_code

    for given in (sha1, sha1.upper(), secret, f"token={secret}"):
        assert status(**{"api-secret": given}) == 200
    assert status(f"?token={secret}") == status(f"?secret={sha1}") == 200
    assert status(**{"api-secret": tokens.stored_form(sha1)}) == 401
    assert status(**{"api-secret": gateway.secret("write")}) == 403
    for elsewhere in ({"api-secret": sha1}, {"Authorization": f"Bearer {sha1}"}):
        assert client.get("/v1/patients", headers=elsewhere).status_code == 401


def test_a_revoked_token_fails_at_its_next_request(gateway, patient):
    client, other = gateway.client(name=patient), gateway.client()
    assert client.post("/v1/events", json=[]).status_code == 200
    tokens.revoke(gateway.tokens_file, patient)
    assert client.post("/v1/events", json=[]).status_code == 401
    assert other.post("/v1/events", json=[]).status_code == 200


def test_a_damaged_tokens_file_is_reported_and_stops_no_sensor(gateway):
    client, sound = gateway.client(), gateway.tokens_file.read_bytes()
    client.post("/v1/events", json=[]).raise_for_status()
    gateway.tokens_file.write_bytes(sound[:-9])
    try:
        assert client.post("/v1/events", json=[]).status_code == 200
        assert metric(gateway.service, "gateway_tokens_file_damaged") == 1
    finally:
        gateway.tokens_file.write_bytes(sound)
    client.post("/v1/events", json=[])
    assert metric(gateway.service, "gateway_tokens_file_damaged") == 0


def test_logs_and_metrics_hold_no_patient_and_no_secret(gateway, patient):
    secret = gateway.secret(patient_id=patient, name=f"phone of {patient}")
    client = gateway.http({"Authorization": f"Bearer {secret}"})
    client.post("/v1/events", json=[reading(patient), reading(patient, patient)])
    client.request(patient.upper(), f"/{patient}?token={secret}")
    for path in (
        f"/v1/patients/{patient}",
        f"/ward/patient?id={patient}",
        f"/fhir/RiskAssessment?patient={patient}",
        f"/api/v2/authorization/request/{secret}",
    ):
        client.get(path)
    client.get("/fhir/metadata")  # A request is recorded just after its answer.

    for shown in (gateway.service.log(), gateway.service.probe("/metrics")[1]):
        assert "/api/v2/authorization/request/{secret}" in shown
        assert patient not in shown.lower()
        assert secret not in shown
