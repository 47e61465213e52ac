"""`glycostream doctor`."""

from collections import Counter
from typing import Annotated, Final

import typer

from glycostream.cli.errors import fail

_COLOURS: Final = {"ok": "green", "warning": "yellow", "failure": "red"}


def command(
    services: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SERVICE]...", help="Check only what these need. By default, all five."
        ),
    ] = None,
    strict: Annotated[bool, typer.Option("--strict", help="Exit 1 on a warning too.")] = False,
) -> None:
    """Check the settings, servers, topics and models, and say what to fix.

    It changes nothing, and exits 1 if anything would stop a service.
    """
    from glycostream.tools.doctor import SERVICES, examine

    if unknown := [name for name in services or [] if name not in SERVICES]:
        fail(f"unknown service {unknown[0]!r}; choose from {', '.join(SERVICES)}")
    counts: Counter[str] = Counter()
    for subject, finding in examine(list(dict.fromkeys(services or SERVICES))):
        counts[finding.level] += 1
        level = typer.style(f"{finding.level:8}", fg=_COLOURS[finding.level])
        typer.echo(f"{level}{subject}: {finding.fact}")
        if finding.fix:
            typer.echo(f"        fix: {finding.fix}")
    typer.echo(f"Failures: {counts['failure']}. Warnings: {counts['warning']}.")
    if counts["failure"] or (strict and counts["warning"]):
        raise typer.Exit(1)
