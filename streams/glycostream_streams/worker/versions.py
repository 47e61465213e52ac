"""The versions of Faust, and of the packages whose internals it uses, on which a worker runs.

On another version Faust may fail to import or, worse, commit offsets wrongly. So this module
imports none of them, and is asked first. A test keeps it equal to pyproject.toml.
"""

from importlib.metadata import PackageNotFoundError, version
from typing import Final, NamedTuple

from packaging.specifiers import SpecifierSet
from packaging.version import InvalidVersion, Version

SUPPORTED: Final = {
    "aiokafka": ">=0.14.0,<0.15",
    "faust-streaming": "==0.15.3",
    "mode-streaming": ">=0.7.1,<0.8",
}


class UnsupportedVersions(NamedTuple):
    """What is installed, and the command that corrects it. Each is one line."""

    cause: str
    fix: str

    def __str__(self) -> str:
        return f"{self.cause}; {self.fix}"


def installed_versions() -> dict[str, str | None]:
    """Give the version of each package in SUPPORTED, or None where it is not installed."""
    found: dict[str, str | None] = {}
    for name in SUPPORTED:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = None
    return found


def unsupported_versions() -> UnsupportedVersions | None:
    """Describe the packages that keep a worker from running, if there are any."""
    wrong = {
        name: found
        for name, found in installed_versions().items()
        if not _is_within(found, SUPPORTED[name])
    }
    if not wrong:
        return None
    needs = (
        f"{name}{SUPPORTED[name]} ({found or 'none'} is installed)" for name, found in wrong.items()
    )
    wanted = " ".join(f"'{name}{SUPPORTED[name]}'" for name in wrong)
    return UnsupportedVersions(f"a worker needs {' and '.join(needs)}", f"run pip install {wanted}")


def _is_within(found: str | None, bounds: str) -> bool:
    try:
        return SpecifierSet(bounds).contains(Version(found or ""), prereleases=True)
    except InvalidVersion:
        return False
