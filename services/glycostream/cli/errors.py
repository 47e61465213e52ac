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


def describe_settings_error(error: ValueError) -> str | None:
    """Name each wrong GLYCOSTREAM_* variable, without its value. None for any other error."""
    from pydantic import ValidationError
    from pydantic_settings import SettingsError

    if isinstance(error, SettingsError):
        return str(error)
    if not isinstance(error, ValidationError) or not error.title.endswith("Settings"):
        return None
    return "; ".join(
        (f"GLYCOSTREAM_{str(cause['loc'][0]).upper()}: " if cause["loc"] else "")
        + cause["msg"].removeprefix("Value error, ")
        for cause in error.errors()
    )
