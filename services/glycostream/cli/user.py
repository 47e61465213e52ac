"""`glycostream user`."""

import sys
from collections.abc import Callable
from enum import StrEnum
from typing import Annotated, Any

import typer

from glycostream.cli.database import connected
from glycostream.cli.errors import fail

command = typer.Typer(no_args_is_help=True, help="Manage who may sign in to the ward page.")


class Role(StrEnum):
    READ = "read"
    ACKNOWLEDGE = "acknowledge"


Name = Annotated[str, typer.Argument(help="The name to sign in with, and to record.")]


@command.command()
def add(
    name: Name,
    role: Annotated[Role, typer.Option(help="What the user may do.")] = Role.READ,
) -> None:
    """Add a user. The password is asked for, or read from a pipe."""
    from glycostream.auth import users

    _apply(users.add, name, role=role.value, password=_password())
    typer.echo(f"Added {name}, who may {role.value}.")


@command.command("list")
def list_users() -> None:
    """List the users, with their role and how many sessions they have."""
    from glycostream.auth import users

    with connected() as connection:
        for user in users.listed(connection):
            typer.echo(f"{user.name}\t{user.role}\t{user.sessions} signed in")


@command.command()
def password(name: Name) -> None:
    """Set a new password, and sign the user out."""
    from glycostream.auth import users

    _apply(users.change, name, password=_password())
    typer.echo(f"Changed the password of {name}.")


@command.command()
def role(name: Name, role: Role) -> None:
    """Change what a user may do, and sign them out."""
    from glycostream.auth import users

    _apply(users.change, name, role=role.value)
    typer.echo(f"{name} may now {role.value}.")


@command.command("sign-out")
def sign_out(name: Name) -> None:
    """End every session of a user."""
    from glycostream.auth import users

    _apply(users.change, name)
    typer.echo(f"Signed {name} out.")


@command.command()
def remove(name: Name) -> None:
    """Remove a user. The alerts that they acknowledged keep their name."""
    from glycostream.auth import users

    _apply(users.remove, name)
    typer.echo(f"Removed {name}.")


def _password() -> str:
    if sys.stdin.isatty():
        return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True))
    return sys.stdin.readline().rstrip("\r\n")


def _apply(change: Callable[..., None], name: str, **values: Any) -> None:
    from glycostream.auth.users import UserError

    with connected() as connection:
        try:
            change(connection, name, **values)
        except UserError as error:
            fail(error)
