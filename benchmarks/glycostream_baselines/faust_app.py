"""A Faust app with default settings, but for those that make it start sooner."""

import os
from typing import Any, Final

import faust

app: Final[Any] = faust.App(
    os.environ["NAME"],
    broker=f"kafka://{os.environ['BROKER']}",
    broker_session_timeout=30,
    broker_heartbeat_interval=1,
    stream_recovery_delay=0,
    topic_allow_declare=False,
    topic_disable_leader=True,
    web_enabled=False,
)
source: Final = app.topic(f"{os.environ['NAME']}.in", key_type=bytes)
sink: Final = app.topic(f"{os.environ['NAME']}.out", key_type=bytes)


def run() -> None:
    """Work until killed."""
    faust.Worker(app, loglevel="warning", quiet=True).execute_from_commandline()
