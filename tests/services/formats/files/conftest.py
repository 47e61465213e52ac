import pytest

from tests.support.files import read, write


@pytest.fixture
def table(tmp_path):
    """Read the lines given as a file."""
    return lambda *lines, **options: read(write(tmp_path / "bed4.csv", *lines), **options)
