"""`glycostream setup`."""

import os
import time
from typing import Annotated

import typer

from glycostream.cli.errors import fail


def command(
    wait_s: Annotated[
        float, typer.Option(min=0, help="How long to wait for each server to answer.")
    ] = 30,
) -> None:
    """Create the missing topics and migrate the database. Safe to run again."""
    from glycostream.recorder.settings import DatabaseSettings
    from glycostream_streams.runtime import topics
    from glycostream_streams.runtime.errors import Refusal
    from glycostream_streams.settings import KafkaSettings

    database = DatabaseSettings() if os.environ.get("GLYCOSTREAM_DATABASE_URL") else None
    try:
        layout = topics.ensure_topics(KafkaSettings(), wait_s)
        typer.echo(
            f"Kafka: {len(layout.ids)} topics; the timeline has {layout.partitions} partitions"
        )
        if database is None:
            typer.echo("PostgreSQL: skipped, because GLYCOSTREAM_DATABASE_URL is not set")
        else:
            version = _migrate(database.database_url.get_secret_value(), wait_s)
            typer.echo(f"PostgreSQL: schema version {version}")
    except (topics.BrokerUnavailable, Refusal) as error:
        fail(error)


def _migrate(url: str, wait_s: float) -> int:
    import psycopg

    from glycostream.database import schema

    deadline = time.monotonic() + wait_s
    while True:
        try:
            schema.migrate(url)
            return schema.VERSION
        except psycopg.OperationalError as error:
            if time.monotonic() >= deadline:
                cause = str(error).partition("\n")[0]
                fail(f"cannot use PostgreSQL ({cause}); check GLYCOSTREAM_DATABASE_URL")
        time.sleep(1)
