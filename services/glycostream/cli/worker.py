"""`glycostream worker`."""

from functools import partial

import typer

from glycostream.cli.errors import require_worker_versions


def command() -> None:
    """Turn the timeline into forecasts, night risks and alerts.

    Workers share the timeline's partitions. Set up with GLYCOSTREAM_* variables.
    """
    require_worker_versions()  # Before Faust is imported.

    from glycostream_streams.runtime.lifecycle import run_service
    from glycostream_streams.worker.service import run_worker
    from glycostream_streams.worker.settings import WorkerSettings

    settings = WorkerSettings()
    raise typer.Exit(run_service("worker", settings, partial(run_worker, settings)))
