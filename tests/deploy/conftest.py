import tomllib

import pytest

from tests.support.compose import CHECKOUT


@pytest.fixture
def pyproject():
    return tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
