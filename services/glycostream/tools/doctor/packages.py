"""Checks the versions of the packages that a worker is strict about."""

from collections.abc import Iterator

from glycostream.tools.doctor.findings import Finding, failure, ok
from glycostream_streams.worker.versions import installed_versions, unsupported_versions


def check_packages() -> Iterator[Finding]:
    """Make the check that a worker makes at its start."""
    if problem := unsupported_versions():
        yield failure(problem.cause, problem.fix)
    else:
        yield ok(", ".join(f"{name} {found}" for name, found in installed_versions().items()))
