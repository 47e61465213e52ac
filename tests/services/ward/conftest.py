import pytest

from glycostream.auth import users
from tests.support.recording import recording
from tests.support.ward import PASSWORD, PublishedEvents, mounted

__all__ = ["recording"]


@pytest.fixture
def published():
    return PublishedEvents()


@pytest.fixture
def app(recording, published):
    users.add(recording.connection, "nurse-7", "acknowledge", PASSWORD)
    users.add(recording.connection, "wall-1", "read", PASSWORD)
    return mounted(recording.url, published)
