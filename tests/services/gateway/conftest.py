import secrets

import psycopg
import pytest

from tests.support.gateway import RunningGateway
from tests.support.pipeline import Site
from tests.support.recording import RecordedDatabase


@pytest.fixture(scope="session")
def recorded(postgres_url):
    """The shared gateway's database, to be filled by hand."""
    name = f"gateway_{secrets.token_hex(4)}"
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    with RecordedDatabase(f"{postgres_url.rpartition('/')[0]}/{name}") as recording:
        yield recording


@pytest.fixture(scope="session")
def gateway(kafka, redis_url, recorded, tmp_path_factory):
    """One gateway for most tests, with no pipeline behind its topics."""
    folder, prefix = tmp_path_factory.mktemp("gateway"), f"t{secrets.token_hex(4)}."
    with (
        Site(kafka, redis_url, prefix, folder, partitions=1) as site,
        RunningGateway(site, database_url=recorded.url, log_level="DEBUG") as running,
    ):
        running.service.wait_ready()
        yield running


@pytest.fixture
def patient():
    """An id that no other test has."""
    return f"mrn-{secrets.token_hex(4)}"
