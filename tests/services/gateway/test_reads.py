import itertools
from urllib.parse import quote

import pytest
from fhir.resources.R4B.bundle import Bundle

from glycostream.auth.users import sign_in_link
from glycostream_schemas import Explanation, Forecast, NightRisk
from tests.support import recording as made

SECONDS = itertools.count(1)


def beat(recorded, **fields):
    """Only a heartbeat that moves the clock counts."""
    recorded.beat(made.ago(seconds=-next(SECONDS)), **fields)


def test_what_was_recorded_is_served(gateway, recorded, patient):
    patient += "/1"
    outputs = {
        "forecast": (Forecast, made.forecast(50, patient_id=patient)),
        "night-risk": (NightRisk, made.night(0.35, patient_id=patient)),
        "explanation": (Explanation, made.explanation(patient_id=patient)),
    }
    recorded.write(
        made.admission(patient_id=patient, ward="4B"),
        made.reading(50, patient_id=patient),
        made.alert(patient_id=patient),
        *(output for _, output in outputs.values()),
    )
    beat(recorded)
    client, path = gateway.client("read"), f"/v1/patients/{quote(patient, safe='')}"

    state = client.get(path).json()
    assert (state["mg_dl"], state["ward"], state["freshness"]["stale"]) == (50, "4B", False)
    assert [alert["kind"] for alert in state["alerts"]] == ["urgent_low"]
    for name, (model, output) in outputs.items():
        assert model.model_validate_json(client.get(f"{path}/{name}").content) == output
    found = client.get("/fhir/RiskAssessment", params={"subject": f"Patient/{patient}"})
    [entry] = Bundle.model_validate_json(found.content).entry
    assert entry.resource.subject.identifier.value == patient
    assert entry.resource.prediction[0].probabilityDecimal == 35
    assert entry.resource.prediction[0].rationale == outputs["explanation"][1].summary


def test_a_patients_token_lists_only_that_patient(gateway, recorded, patient):
    recorded.write(made.reading(90, patient_id=patient), made.reading(90, patient_id="another"))
    beat(recorded)

    def listed(**token):
        found = gateway.client("read", **token).get("/v1/patients").json()["patients"]
        return {state["patient_id"] for state in found}

    assert listed() >= {patient, "another"}
    assert listed(patient_id=patient) == {patient}


def test_a_pipeline_that_is_behind_is_shown_as_stale(gateway, recorded):
    beat(recorded, lag_s=600)
    assert gateway.client("read").get("/v1/patients").json()["freshness"]["stale"]


@pytest.mark.parametrize("part", ["", "/forecast", "/night-risk", "/explanation"])
def test_an_unknown_patient_is_not_found(gateway, patient, part):
    response = gateway.client("read").get(f"/v1/patients/{patient}{part}")
    assert (response.status_code, response.headers["cache-control"]) == (404, "no-store")
    assert "recorded for this patient" in response.json()["detail"]


def test_the_ward_page_is_served_and_a_token_does_not_open_it(gateway, recorded, patient):
    recorded.write(made.reading(90, patient_id=patient))
    beat(recorded)
    refused = gateway.client().get("/", follow_redirects=True)
    assert refused.url.path == "/ward/sign-in"
    page = gateway.http().get(sign_in_link(recorded.url, gateway.url), follow_redirects=True)
    assert (page.url.path, patient in page.text) == ("/ward/", True)
