"""`glycostream gateway`."""

import typer


def command() -> None:
    """Take uploads over HTTP, and serve patients' state and the ward page."""
    from glycostream.gateway.service import serve
    from glycostream.gateway.settings import GatewaySettings
    from glycostream_streams.runtime.lifecycle import run_service

    settings = GatewaySettings()
    raise typer.Exit(run_service("gateway", settings, lambda service: serve(service, settings)))
