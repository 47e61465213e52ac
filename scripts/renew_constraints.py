"""Usage: renew_constraints.py [PACKAGE]...

Writes constraints.txt with the newest versions that pyproject.toml allows. Where packages are
named, every other keeps its version if it can.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

from prepare_venv import CHECKOUT, create, run
from versions import PYTHONS

CONSTRAINTS = CHECKOUT / "constraints.txt"
HEADER = """\
# The version of every package that the Makefile, CI and the Dockerfile install, for Python 3.11
# to 3.13. `make constraints` writes this file; see docs/contributor/dependencies.md.
"""
# What simglucose asks for and is installed without.
NEVER_INSTALLED = ("gym", "gymnasium", "pathos")


def install_uv(venv: Path) -> Path:
    """Give uv a virtualenv of its own: the project's cannot be made while the file is wrong."""
    groups = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())["dependency-groups"]
    python = venv / "bin" / "python"
    create(venv, python)
    pip = [python, "-m", "pip", "--disable-pip-version-check"]
    run(*pip, "install", "--quiet", *groups["constraints"])
    return venv / "bin" / "uv"


def without_markers(lines: list[str]) -> list[str]:
    """A constraint installs nothing, so one version for every Python needs no marker."""
    pins = [line.partition(";")[0].strip() for line in lines]
    names = [pin.partition("==")[0] for pin in pins]
    if split := sorted({name for name in names if names.count(name) > 1}):
        sys.exit(f"No one version of {', '.join(split)} suits every Python; change its bounds.")
    return pins


def renew(packages: list[str], folder: Path) -> None:
    (folder / "excluded.txt").write_text("\n".join(NEVER_INSTALLED))
    resolve = [
        *(install_uv(folder / "venv"), "pip", "compile", "pyproject.toml", "--all-extras"),
        *("--group=build", "--group=constraints", "--python", sys.executable),
        *("--group=simulator", f"--excludes={folder / 'excluded.txt'}"),
        *("--quiet", "--no-header", "--no-annotate"),
    ]
    pins = folder / "pins.txt"
    if packages:
        shutil.copy(CONSTRAINTS, pins)  # uv keeps the versions that it finds in its output.
    run(
        *resolve,
        *("--universal", "--fork-strategy=fewest", f"--python-version={PYTHONS[0]}"),
        *(f"--upgrade-package={package}" for package in packages),
        f"--output-file={pins}",
        cwd=CHECKOUT,
    )
    lines = without_markers(pins.read_text().splitlines())
    pins.write_text(HEADER + "".join(f"{line}\n" for line in lines))
    # Each Python must find a wheel of every version, since a user may have no compiler.
    for python in PYTHONS:
        options = (f"--python-version={python}", f"--constraints={pins}", "--only-binary=:all:")
        run(*resolve, *options, f"--output-file={folder / python}", cwd=CHECKOUT)
    CONSTRAINTS.write_text(pins.read_text())
    print(f"Wrote {len(lines)} versions to {CONSTRAINTS.name}. Run .ci/run before you commit it.")


if __name__ == "__main__":
    try:
        with tempfile.TemporaryDirectory() as temporary:
            renew(sys.argv[1:], Path(temporary))
    except subprocess.CalledProcessError as error:
        sys.exit(f"{CONSTRAINTS.name} is unchanged: {' '.join(error.cmd)} failed.")
