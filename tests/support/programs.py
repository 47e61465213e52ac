"""Finds the system programs that some tests need, and runs our own."""

import os
import shutil
import sysconfig
from pathlib import Path

import psutil
import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app


def require_program(name):
    """Give the program's path. Where it is absent the test skips, or fails under CI=true."""
    path = shutil.which(name)
    if path is None:
        not_installed(name)
    return path


def not_installed(name):
    if os.environ.get("CI") == "true":
        pytest.fail(f"{name} is not installed, and CI allows no skip for that")
    pytest.skip(f"{name} is not installed; .ci/run installs it")


def installed_program(name):
    """Give the path of a program that the `test` extra installs."""
    return Path(sysconfig.get_path("scripts")) / name


def run(*words):
    """Run a subcommand in this process."""
    return CliRunner().invoke(build_app(words[0]), list(map(str, words)), catch_exceptions=False)


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
