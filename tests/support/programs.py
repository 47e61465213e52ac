"""Finds the system programs that some tests need."""

import os
import shutil

import pytest


def require_program(name):
    """Give the program's path. Where it is absent the test skips, or fails under CI=true."""
    path = shutil.which(name)
    if path is None:
        if os.environ.get("CI") == "true":
            pytest.fail(f"{name} is not installed, and CI allows no skip for that")
        pytest.skip(f"{name} is not installed; .ci/run installs it")
    return path
