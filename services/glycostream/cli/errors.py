"""How commands report what stops them."""

from typing import NoReturn

import typer


def fail(cause: object) -> NoReturn:
    """Print the cause on stderr and exit with status 2."""
    typer.echo(f"error: {cause}", err=True)
    raise typer.Exit(2)


def require_worker_versions() -> None:
    """Exit with status 2 unless a worker runs on the packages that are installed."""
    from glycostream_streams.worker.versions import unsupported_versions

    if problem := unsupported_versions():
        fail(problem)
