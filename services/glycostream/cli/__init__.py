"""The `glycostream` command. Each subcommand is the function or Typer app named `command` in the
module of the same name, which imports its heavy libraries only when it runs."""

import os
import sys
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import Annotated

import typer

from glycostream.cli.quotes import strip_quotes
from glycostream.tools.settings_errors import describe_settings_error

_PANELS = {
    "Try it": ("demo", "replay", "report", "convert"),
    "Services": ("intake", "worker", "pager", "recorder", "gateway", "hl7"),
    "Operate": ("setup", "doctor", "send", "tail", "token", "user", "erase", "grafana", "bench"),
    "Review": ("figures", "audit", "unmapped"),
    "Models": ("train", "calibrate", "evaluate", "compile"),
}


def _print_version(asked: bool) -> None:
    if asked:
        typer.echo(f"glycostream {version('glycostream')}")
        raise typer.Exit


def _options(
    _version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Warns hospital staff before a patient with diabetes goes low.

    Not a certified medical device. It never advises a dose.
    """


def build_app(only: str | None = None) -> typer.Typer:
    """Assemble every subcommand, or just the one named."""
    # Rich tracebacks can print local variables, which hold patient data.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for panel, names in _PANELS.items():
        for name in names:
            if only not in (None, name) or not find_spec(f"{__name__}.{name}"):
                continue
            module = import_module(f"{__name__}.{name}")
            if isinstance(module.command, typer.Typer):
                app.add_typer(module.command, name=name, rich_help_panel=panel)
            else:
                settings = getattr(module, "CONTEXT_SETTINGS", None)
                app.command(name, rich_help_panel=panel, context_settings=settings)(module.command)
    return app


def main() -> None:
    """Run the command line."""
    strip_quotes(os.environ)
    asked = sys.argv[1] if len(sys.argv) > 1 else None
    known = any(asked in names for names in _PANELS.values())
    try:
        build_app(asked if known else None)(prog_name="glycostream")
    except ValueError as error:
        message = describe_settings_error(error)
        if message is None:
            raise
        typer.echo(f"error: {message}", err=True)
        sys.exit(2)
