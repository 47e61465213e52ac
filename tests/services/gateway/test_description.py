import json
import re
from pathlib import Path

import pytest
import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import response_schema_conformance, status_code_conformance

from tests.support import recording as made

PROMISED = Path(__file__).with_name("public_api.txt")
CHECKS = [not_a_server_error, status_code_conformance, response_schema_conformance]
COLLECTIONS = ("entries", "treatments", "profile", "devicestatus")
FEW = settings(derandomize=True, database=None, deadline=None, suppress_health_check=HealthCheck)


def promises(description):
    """List, a line each, what a client may rely on."""
    schemas = description["components"]["schemas"]

    def fields(schema, path):
        if "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            yield f"{path}: {name}"
            yield from fields(schemas[name], name)
        for inner in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
            yield from fields(inner, path)
        if "items" in schema:
            yield from fields(schema["items"], f"{path}[]")
        if schema.get("type") not in (None, "object", "array", "null"):
            yield from (f"{path}: {kind}" for kind in schema.get("enum", [schema["type"]]))
        for name, inner in schema.get("properties", {}).items():
            yield from fields(inner, f"{path}.{name}")

    for path, operations in description["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            scopes = {s for way in operation.get("security", ()) for (s,) in way.values()}
            yield f"{route} needs {' '.join(sorted(scopes)) or 'no scope'}"
            for parameter in operation.get("parameters", ()):
                if parameter["in"] == "query":
                    yield f"{route}?{parameter['name']}"
            if body := operation.get("requestBody"):
                for form in body["content"].values():
                    yield f"{route} requires {form['schema'].get('required', [])}"
                    yield from fields(form["schema"], f"{route} body")
            for status, response in operation["responses"].items():
                if status < "300":
                    yield f"{route} gives {status}"
                    for form in response["content"].values():
                        yield from fields(form["schema"], f"{route} {status}")


@pytest.fixture(scope="module")
def description(gateway):
    return gateway.http().get("/openapi.json").json()


def test_every_promised_route_and_field_is_still_there(description):
    """Add lines to the file as the API grows. Removing one breaks a client."""
    promised, offered = set(PROMISED.read_text().splitlines()), set(promises(description))
    assert promised - offered == set()
    assert {line for line in offered - promised if " needs " in line} == set()


def test_the_docs_page_loads_only_the_gateways_own_files(gateway):
    client = gateway.http()
    page = client.get("/docs")
    files = re.findall(r'(?:src|href)="([^"]+)"', page.text)
    assert [client.get(file).status_code for file in files if file[0] == "/"] == [200] * 3
    assert "://" not in page.text
    assert "default-src 'self'" in page.headers["content-security-policy"]


def test_schemathesis_finds_no_server_error_and_no_undescribed_answer(
    gateway, description, recorded
):
    recorded.write(made.reading(50), made.alert(), made.forecast(), made.night(0.6))
    recorded.write(made.explanation())
    client, statuses = gateway.client(patient_id="p1"), set()
    schema = schemathesis.openapi.from_dict(description)
    schema.config.generation.update(with_security_parameters=False)

    def check(operation, mode):
        @settings(FEW, max_examples=8 if mode == GenerationMode.POSITIVE else 4)
        @given(operation.as_strategy(mode), st.sampled_from([*COLLECTIONS, None]))
        def run(case, collection):
            # Most requests name what exists, so that they get past the first checks.
            real = {"patient_id": "p1", "collection": collection} if collection else {}
            case.path_parameters |= {k: v for k, v in real.items() if k in case.path_parameters}
            # Its own transport fails on the fork of urllib3 that grafana-client installs.
            sent = case.as_transport_kwargs(gateway.url)
            body = json.dumps(sent["json"]) if "json" in sent else sent.get("data")
            response = client.request(case.method, sent["url"], params=sent["params"], content=body)
            statuses.add(response.status_code)
            case.validate_response(response, checks=CHECKS)

        run()

    for result in schema.get_all_operations():
        check(result.ok(), GenerationMode.POSITIVE)
        if result.ok().body:
            check(result.ok(), GenerationMode.NEGATIVE)
    assert statuses >= {200, 201, 400, 403, 404, 422}
