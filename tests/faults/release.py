"""The code of the first release, unpacked from git, for the site that an upgrade starts from."""

import os
import subprocess
import sys
from pathlib import Path

COMMIT = "4c2d024"

_ROOT = Path(__file__).parents[2]
_FOLDERS = ("schemas", "models", "streams", "services")
_PACKAGES = ("glycostream_schemas", "glycostream_models", "glycostream_streams", "glycostream")


class MissingRelease(Exception):
    """The clone is shallow, or this is no clone."""


def unpack(folder):
    """Give the environment in which `python -m glycostream` is the release."""
    git = ["git", "-C", _ROOT, "archive", COMMIT, *_FOLDERS]
    try:
        archive = subprocess.run(git, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise MissingRelease(
            f"commit {COMMIT} is not in this clone; run `git fetch --unshallow`"
        ) from None
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    env = {"PYTHONPATH": os.pathsep.join(str(folder / name) for name in _FOLDERS)}
    for package in _PACKAGES:
        found = python(env, "-c", f"import {package}; print({package}.__file__)")
        assert found.startswith(str(folder)), f"{package} is not the release's"
    return env


def python(env, *arguments):
    """Run Python with these variables and no other GLYCOSTREAM_* one, and give its output."""
    inherited = {k: v for k, v in os.environ.items() if not k.upper().startswith("GLYCOSTREAM_")}
    command = [sys.executable, "-P", *arguments]
    return subprocess.check_output(command, env=inherited | env, text=True)
