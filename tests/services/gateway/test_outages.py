"""A gateway whose database never answers, and whose broker comes and goes."""

import ssl
import subprocess

import httpx
import pytest

from glycostream.gateway.settings import GatewaySettings
from glycostream.tools import local
from tests.support import uploads as shaped
from tests.support.gateway import RunningGateway, ago, reading
from tests.support.pipeline import Site
from tests.support.servers import require_program, wait_for


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    with local.tansu(tmp_path_factory.mktemp("tansu")) as broker:
        yield broker


@pytest.fixture(scope="module")
def site(broker, redis_url, tmp_path_factory):
    with Site(broker.address, redis_url, "", tmp_path_factory.mktemp("site"), 1) as site:
        yield site


@pytest.fixture(scope="module")
def lonely(site):
    database_url = f"postgresql://user:hunter2@127.0.0.1:{local.free_port()}/none"
    limits = {"gateway_kafka_timeout_s": 3, "gateway_requests_per_s": 1}
    with RunningGateway(site, database_url=database_url, **limits) as gateway:
        gateway.service.wait_ready()
        yield gateway


def test_uploads_go_on_without_the_database(lonely):
    client = lonely.client()
    response = client.get("/v1/patients/p1")
    assert (response.status_code, "database" in response.json()["detail"]) == (503, True)
    assert client.post("/v1/events", json=reading("p1", 45)).status_code == 200
    assert lonely.service.probe("/readyz")[0] == 200
    assert "hunter2" not in lonely.service.log() + response.text


def test_too_many_requests_are_told_to_wait_in_a_way_that_loses_nothing(lonely):
    client = lonely.client(patient_id="p1")
    statuses = (client.get("/api/v1/status").status_code for _ in range(1000))
    assert 429 in statuses
    answers = (client.get("/api/v3/status") for _ in range(1000))
    refused = next(answer for answer in answers if answer.status_code != 200)
    assert (refused.status_code, refused.headers["retry-after"]) == (503, "1")
    assert lonely.client(patient_id="p1").get("/api/v1/status").status_code == 200


def test_nothing_succeeds_while_kafka_is_away_and_the_gateway_recovers(lonely, broker):
    def statuses():
        client = lonely.client(patient_id="p1")
        for path, body in {
            "/v1/events": reading("p1"),
            "/fhir/$submit-cgm-bundle": shaped.bundle(shaped.observation("p1", 100, ago())),
            "/api/v1/entries": shaped.loop_entry(100, ago()),
            "/api/v3/entries": shaped.aaps_entry(100, ago()),
        }.items():
            yield client.post(path, json=body).status_code

    broker.pause()  # It takes the connection's bytes, and confirms nothing.
    assert next(statuses()) == 503
    broker.kill()
    wait_for(lambda: lonely.service.probe("/readyz")[0] == 503)
    assert list(statuses()) == [503] * 4
    assert lonely.service.probe("/livez")[0] == 200

    broker.start()
    lonely.service.wait_ready()
    assert list(statuses()) == [200, 200, 200, 201]


def test_it_serves_https_with_no_database_and_stops_cleanly(site):
    require_program("openssl")
    cert, key = site.folder / "cert.pem", site.folder / "key.pem"
    request = "req -x509 -newkey ed25519 -nodes -subj /CN=g -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(["openssl", *request.split(), "-out", cert, "-keyout", key], check=True)
    with RunningGateway(site, gateway_tls_cert_file=cert, gateway_tls_key_file=key) as gateway:
        gateway.service.wait_ready()
        trust = ssl.create_default_context(cafile=cert)
        page = httpx.get(f"https://127.0.0.1:{gateway.port}/ward/", verify=trust, trust_env=False)
        assert (page.status_code, "GLYCOSTREAM_DATABASE_URL" in page.text) == (503, True)
        assert gateway.service.stop() == 0


def test_it_listens_on_loopback_unless_told_otherwise():
    assert GatewaySettings().gateway_host == "127.0.0.1"
