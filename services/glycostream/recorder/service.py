"""The recorder's loop. Nothing else waits for it, so a database outage delays no alert."""

import asyncio
import time
from typing import Final

import psycopg
from aiokafka.errors import KafkaError

from glycostream.database import schema
from glycostream.database.connections import BlockingConnection
from glycostream.recorder import metrics
from glycostream.recorder.settings import RecorderSettings
from glycostream.recorder.source import RecordedTopics
from glycostream.recorder.upkeep import Upkeep
from glycostream.recorder.viewer_repair import ViewerRepair
from glycostream.recorder.writer import HistoryWriter
from glycostream_streams.runtime.lifecycle import Service
from glycostream_streams.runtime.topics import Layout

# A batch costs as much as a hundred records do, so a trickle is left to gather for this long.
_GATHER_S: Final = 0.1
_CAUGHT_UP_FOR_S: Final = 15.0  # After a heartbeat is proven.


async def record(service: Service, settings: RecorderSettings, from_start: bool = False) -> None:
    """Record until told to stop. After any failure, go on from the stored positions."""
    while not service.stopping.is_set():
        connection, repair = await service.wait_for(
            "postgres", lambda: asyncio.to_thread(_prepare, settings), (psycopg.Error,)
        )
        try:
            if from_start:
                await asyncio.to_thread(connection.execute, "DELETE FROM glycostream.positions")
                from_start = False
            layout = await service.wait_for_topics(settings)
            await _follow(service, settings, connection, repair, layout)
        except (psycopg.Error, KafkaError, OSError) as error:
            dependency = "postgres" if isinstance(error, psycopg.Error) else "kafka"
            metrics.FAILURES.labels(dependency).inc()
            service.health.report(dependency, f"failed: {type(error).__name__}")
            service.health.waiting()
            await service.sleep(1)
        finally:
            connection.close()


def _prepare(settings: RecorderSettings) -> tuple[BlockingConnection, ViewerRepair]:
    url, password = settings.database_url.get_secret_value(), settings.viewer_password
    repair = ViewerRepair(
        url, settings.viewer_role, password.get_secret_value() if password else None
    )
    # Opened first, so that it notices a failover that takes the migration away again.
    connection = schema.connect(url)
    try:
        schema.migrate(url)
        repair.run(connection)
    except BaseException:
        connection.close()
        raise
    return connection, repair


async def _follow(
    service: Service,
    settings: RecorderSettings,
    connection: BlockingConnection,
    repair: ViewerRepair,
    layout: Layout,
) -> None:
    writer = await asyncio.to_thread(HistoryWriter, connection, layout.ids)
    await asyncio.to_thread(writer.set_site, settings)
    upkeep, caught_up_until = Upkeep(connection, settings.history_days), 0.0
    source = RecordedTopics(settings, layout)
    try:
        stored = await asyncio.to_thread(writer.positions)
        await asyncio.to_thread(writer.move, await service.unless_stopped(source.start(stored)))
        while not service.stopping.is_set():
            service.health.beat("recorder")
            began = time.monotonic()
            if messages := await source.poll():
                await asyncio.to_thread(writer.write, messages)
            if repair.is_due:
                await asyncio.to_thread(repair.run, connection)
            if heartbeats := await source.proven_heartbeats():
                await asyncio.to_thread(writer.confirm, heartbeats.values())
                behind_s = await asyncio.to_thread(writer.behind_s)
                metrics.WARD_AS_OF.set(0 if behind_s is None else time.time() - behind_s)
                caught_up_until = time.monotonic() + _CAUGHT_UP_FOR_S
            if source.was_full:
                continue
            # While catching up there is more urgent work, and no clock to go by.
            if upkeep.is_due and time.monotonic() < caught_up_until:
                await asyncio.to_thread(upkeep.step)
            if time.monotonic() < caught_up_until:
                await asyncio.sleep(began + _GATHER_S - time.monotonic())
    finally:
        await source.stop()
