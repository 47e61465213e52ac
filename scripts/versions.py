"""Reads the bounds in pyproject.toml and the versions in constraints.txt."""

import re
import tomllib
from pathlib import Path

PYTHONS = ("3.11", "3.12", "3.13")
# `make installs` tries these extras at their lower bounds, beside the package's own dependencies.
EXTRAS_TRIED_AT_LOWEST = ("local", "test")


def normalised(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()


def lowest_versions(checkout: Path) -> dict[str, str]:
    """Give the lower bound of each package that `make installs` tries at that bound."""
    pyproject = tomllib.loads((checkout / "pyproject.toml").read_text())
    requirements = [*pyproject["build-system"]["requires"], *pyproject["project"]["dependencies"]]
    for extra in EXTRAS_TRIED_AT_LOWEST:
        requirements += pyproject["project"]["optional-dependencies"][extra]
    requirements += pyproject["dependency-groups"]["simulator"]
    bounds = (re.match(r"([\w.-]+)(?:\[.*\])?[>=]=([^,;]+)", each) for each in requirements)
    return {normalised(bound[1]): bound[2] for bound in bounds if bound}


def pinned_versions(checkout: Path) -> dict[str, str]:
    """Give each package's version in constraints.txt, which is the same on every Python."""
    lines = (checkout / "constraints.txt").read_text().splitlines()
    return dict(line.split("==") for line in lines if not line.startswith("#"))
