"""`glycostream recorder`."""

from typing import Annotated

import typer


def command(
    from_start: Annotated[
        bool, typer.Option("--from-start", help="Read again all that Kafka still has.")
    ] = False,
) -> None:
    """Write readings, doses, forecasts, night risks and alerts to PostgreSQL."""
    from glycostream.recorder.service import record
    from glycostream.recorder.settings import RecorderSettings
    from glycostream_streams.runtime.lifecycle import run_service

    settings = RecorderSettings()
    raise typer.Exit(
        run_service("recorder", settings, lambda service: record(service, settings, from_start))
    )
