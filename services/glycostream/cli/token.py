"""`glycostream token`."""

from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from glycostream.cli.errors import fail

command = typer.Typer(no_args_is_help=True, help="Manage the tokens that the gateway accepts.")


class Scope(StrEnum):
    WRITE = "write"
    READ = "read"
    ACKNOWLEDGE = "acknowledge"


Name = Annotated[str, typer.Argument(help="Who or what uses the token.", show_default=False)]
File = Annotated[
    Path, typer.Option(envvar="GLYCOSTREAM_TOKENS_FILE", help="The gateway's tokens file.")
]


@command.command()
def add(
    name: Name,
    scope: Annotated[list[Scope], typer.Option(help="What it may do. Repeat for several.")],
    file: File,
    patient: Annotated[
        str | None, typer.Option(help="Limit it to one patient, as Nightscout uploaders need.")
    ] = None,
) -> None:
    """Make a token and print its secret, which is shown only this once."""
    from glycostream.auth import tokens

    with _failing_clearly():
        typer.echo(tokens.add(file, name, [each.value for each in scope], patient))


@command.command("list")
def list_tokens(file: File) -> None:
    """List each token's name, id in the logs, scopes, patient and date."""
    from glycostream.auth import tokens

    if not file.exists():
        fail(f"{file} does not exist; `glycostream token add` creates it")
    with _failing_clearly():
        for token in tokens.read(file):
            reach = f"patient {token.patient_id}" if token.patient_id else "every patient"
            made = token.created_at.date().isoformat()
            typer.echo("\t".join([token.name, token.id, ",".join(token.scopes), reach, made]))


@command.command()
def revoke(name: Name, file: File) -> None:
    """Remove a token. A running gateway refuses it from its next request on."""
    from glycostream.auth import tokens

    with _failing_clearly():
        tokens.revoke(file, name)
    typer.echo(f"Revoked {name}.")


@contextmanager
def _failing_clearly() -> Iterator[None]:
    from glycostream.auth.tokens import TokenError

    try:
        yield
    except TokenError as error:
        fail(error)
