"""The arguments that every command which reads files shares."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from glycostream.formats.files import Summary

_PANEL = "Reading files"

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="FILE...",
        help="Events as JSON Lines, device exports, CSV files, workbooks or folders; - is stdin.",
        show_default=False,
    ),
]
Patient = Annotated[
    str | None,
    typer.Option(
        "--patient", metavar="ID", help="The patient id for the events.", rich_help_panel=_PANEL
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        metavar="ZONE",
        help="The IANA zone that the file was recorded in, like Europe/London.",
        rich_help_panel=_PANEL,
    ),
]
Unit = Annotated[
    str | None,
    typer.Option(
        "--unit",
        metavar="mg/dL|mmol/L",
        help="The glucose unit, where the file names none or Nightscout's sgv holds mmol/L.",
        rich_help_panel=_PANEL,
    ),
]
DateOrder = Annotated[
    str | None,
    typer.Option(
        "--date-order",
        metavar="dmy|mdy|ymd",
        help="How to read a date like 03/04/2025.",
        rich_help_panel=_PANEL,
    ),
]


def print_summary(summary: "Summary") -> None:
    """Say on stderr what became of every row."""
    for line in summary.lines():
        typer.echo(line, err=True)
