"""Real servers on loopback, shared by the whole run. Each starts when a test first asks for it."""

import os
import secrets
import sys
from contextlib import ExitStack, suppress

import psycopg
import pytest

from glycostream.tools import local
from glycostream.tools.local import wait_for
from glycostream.tools.local.reaper import temporary_folder
from tests.support.programs import require_program

__all__ = ["require_program", "wait_for"]

_RUNNING_KAFKA = "GLYCOSTREAM_TEST_KAFKA"
_COMPILE = """
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.models import prepare_models
prepare_models(SiteSettings())
"""


@pytest.hookimpl(tryfirst=True)
def pytest_sessionstart(session):
    """Before pytest-xdist's workers start, compile the kernels and start one Kafka for them all."""
    if not session.config.pluginmanager.has_plugin("dsession"):
        return
    exits = ExitStack()
    session.config.add_cleanup(exits.close)
    folder = exits.enter_context(temporary_folder())
    # Where either fails, each test that needs it says why.
    with local.Process("Compiling", [sys.executable, "-c", _COMPILE], folder / "log") as compiling:
        if not os.environ.get(_RUNNING_KAFKA):
            with suppress(local.LocalError):
                os.environ[_RUNNING_KAFKA] = exits.enter_context(local.apache_kafka(folder)).address
        compiling.wait(900)


@pytest.fixture(scope="session", autouse=True)
def _no_settings_from_the_shell():
    """A developer's own GLYCOSTREAM_* variables may name real servers."""
    with pytest.MonkeyPatch.context() as patch:
        for name in list(os.environ):
            if name.startswith("GLYCOSTREAM_") and not name.startswith("GLYCOSTREAM_TEST_"):
                patch.delenv(name)
        yield


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    """Apache Kafka's host:port. GLYCOSTREAM_TEST_KAFKA names a running broker to use instead."""
    if running := os.environ.get(_RUNNING_KAFKA):
        yield running
        return
    require_program("java")
    require_program("mvn")
    with local.apache_kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.address


@pytest.fixture(scope="session")
def tansu(tmp_path_factory):
    """Tansu's host:port."""
    with local.tansu(tmp_path_factory.mktemp("tansu")) as broker:
        yield broker.address


@pytest.fixture(scope="session")
def redis_url(tmp_path_factory):
    with local.redis_server(tmp_path_factory.mktemp("redis")) as server:
        yield server.url


@pytest.fixture(scope="session")
def postgres_url(tmp_path_factory):
    """The superuser's URL."""
    with local.postgres(tmp_path_factory.mktemp("postgres")) as server:
        yield server.url


@pytest.fixture
def database_url(postgres_url):
    """The superuser's URL for a new, empty database."""
    name = f"test_{secrets.token_hex(4)}"
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    yield f"{postgres_url.rpartition('/')[0]}/{name}"
    with psycopg.connect(postgres_url, autocommit=True) as connection:
        connection.execute(f"DROP DATABASE IF EXISTS {name} WITH (FORCE)")


@pytest.fixture
def prefix():
    """A GLYCOSTREAM_TOPIC_PREFIX that no other test has."""
    return f"t{secrets.token_hex(4)}."
