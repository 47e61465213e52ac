"""`glycostream compile`."""

from typing import Annotated

import typer

from glycostream.cli.errors import fail


def command(
    portable: Annotated[
        bool,
        typer.Option(
            "--portable",
            help="For every CPU of this architecture, into the installation: for an image.",
        ),
    ] = False,
) -> None:
    """Compile the numeric kernels now, so that no worker or replay has to when it starts."""
    from glycostream.tools.precompiling import compile_for_any_cpu, compile_for_this_cpu
    from glycostream_streams.worker.compiling import CompileError

    typer.echo("Compiling. With an empty cache this takes a minute or two.", err=True)
    try:
        typer.echo(compile_for_any_cpu() if portable else compile_for_this_cpu())
    except CompileError as error:
        fail(error)
