"""`glycostream worker`: runs the Faust app, and a task for each partition that it is assigned."""

import asyncio
import logging
import sys
from contextlib import suppress
from typing import Any, Final

from aiokafka.errors import KafkaError
from redis.asyncio import Redis
from redis.exceptions import AuthenticationError, RedisError

from glycostream_streams import timeline
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.lifecycle import Service
from glycostream_streams.runtime.publisher import Publisher
from glycostream_streams.runtime.tasks import end, until_one_ends
from glycostream_streams.runtime.topics import until_changed
from glycostream_streams.store.connection import connect
from glycostream_streams.worker import metrics
from glycostream_streams.worker.compiling import compile_and_load
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.faust_app import build_app
from glycostream_streams.worker.log_reader import LogReader
from glycostream_streams.worker.models import load_kernels, site_models
from glycostream_streams.worker.partition import Partition
from glycostream_streams.worker.settings import WorkerSettings
from glycostream_streams.worker.stand_in import stand_in

_CHECK_EVERY_S: Final = 3.0
_LOADED_EVERY_S: Final = 0.1
_LAST_SAVE_S: Final = 2.0
_LEAVE_S: Final = 5.0
_SWITCH_INTERVAL_S: Final = 0.0002

log = logging.getLogger(__name__)


class StartAgain(Exception):
    """Only a new process can go on: Faust has stopped, or the timeline is a new one."""


async def run_worker(settings: WorkerSettings, service: Service) -> None:
    """Work until told to stop."""
    redis = connect(settings)
    await service.unless_stopped(_check_password(redis))
    models = await service.unless_stopped(asyncio.to_thread(site_models, settings))
    compiling = None
    if await service.unless_stopped(asyncio.to_thread(load_kernels, settings, models)):
        compiling = asyncio.create_task(compile_and_load(settings, models, service.health))
    layout = await service.wait_for_topics(settings)
    # Faust fetches in a thread, which waits this long for the interpreter after each system call.
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    publisher = Publisher(settings, service.health, settings.delayed_after_s)
    reader = LogReader(settings)
    context = Context(settings, layout, models, service.health, publisher, reader, redis)
    try:
        await _Worker(context, service, compiling).run()
    finally:
        closing = [publisher.close(), reader.close(), redis.aclose()]
        await asyncio.wait([asyncio.ensure_future(each) for each in closing], timeout=2)


async def _check_password(redis: Redis) -> None:
    """A Redis that is away may come back, but a wrong password stays wrong."""
    with suppress(RedisError, OSError):
        try:
            async with asyncio.timeout(3):
                await redis.exists("glycostream")
        except AuthenticationError:
            raise Refusal(
                "Redis refused the password; check GLYCOSTREAM_REDIS_URL and "
                "GLYCOSTREAM_REDIS_PASSWORD"
            ) from None


class _Worker:
    def __init__(
        self, context: Context, service: Service, compiling: asyncio.Task[None] | None
    ) -> None:
        self._compiling = compiling
        self._has_joined = False
        self._context = context
        self._service = service
        self._partitions: dict[int, Partition] = {}
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        self._context.health.report("group", "joining", routine=True)
        app = build_app(self._context.settings, self._partitions, self._assigned, self._revoked)
        loops = self._stand_in(), self._run_app(app), self._watch_topics(), self._check_progress()
        tasks = [asyncio.create_task(loop) for loop in loops]
        for task in tasks:
            task.add_done_callback(self._note_failure)
        try:
            await self._service.unless_stopped(self._failure)
        finally:
            await self._save_all()
            for task in (*tasks, *self._tasks.values()):
                end(task)
            # With the broker away, Faust would never finish stopping.
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=_LEAVE_S)

    def _note_failure(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and (error := task.exception()) and not self._failure.done():
            self._failure.set_exception(error)

    async def _stand_in(self) -> None:
        """Keep threshold alerts going until the kernels and our partitions are loaded."""
        if self._compiling:
            self._context.health.report("partitions", "not loaded yet", routine=True)
            await until_one_ends(stand_in(self._context), self._until_loaded())
            self._context.health.report("partitions", None)

    async def _until_loaded(self) -> None:
        while not self._has_joined or None in (each.offset for each in self._partitions.values()):
            await asyncio.sleep(_LOADED_EVERY_S)

    async def _run_app(self, app: Any) -> None:
        if self._compiling:
            await self._compiling
        starting = asyncio.create_task(app.start())
        starting.add_done_callback(self._note_failure)
        await app.wait_until_stopped()
        log.error("Faust has stopped", exc_info=app.crash_reason)
        raise StartAgain

    async def _watch_topics(self) -> None:
        await until_changed(self._context.settings, self._context.layout, [timeline.TOPIC])
        raise StartAgain

    async def _assigned(self, numbers: set[int]) -> None:
        # A partition that stays keeps its engine. If another had it meanwhile, the fence says so.
        for number in self._partitions.keys() - numbers:
            del self._partitions[number]
            end(self._tasks.pop(number))
        for number in numbers - self._partitions.keys():
            if number >= self._context.layout.partitions:
                continue  # Added to the topic later, and so unused.
            self._partitions[number] = Partition(self._context, number)
            self._tasks[number] = asyncio.create_task(self._partitions[number].run())
            self._tasks[number].add_done_callback(self._note_failure)
        await asyncio.sleep(0)  # Each reports that it is loading before we report ready.
        metrics.PARTITIONS.set(len(self._partitions))
        log.info("Assigned", extra={"partitions": sorted(numbers)})
        self._context.health.report("group", None)
        self._has_joined = True

    async def _revoked(self) -> None:
        self._context.health.report("group", "joining", routine=True)
        await self._save_all()

    async def _save_all(self) -> None:
        if saves := [each.request_save() for each in self._partitions.values()]:
            await asyncio.wait(saves, timeout=_LAST_SAVE_S)

    async def _check_progress(self) -> None:
        """Live while Faust delivers, or has nothing to deliver."""
        health = self._context.health
        counted: dict[Partition, int] = {}
        health.beat()
        while True:
            await asyncio.sleep(_CHECK_EVERY_S)
            partitions = list(self._partitions.values())
            metrics.PATIENTS.set(sum(partition.report() for partition in partitions))
            quiet = [each for each in partitions if counted.get(each) == each.inbox.deliveries]
            counted = {partition: partition.inbox.deliveries for partition in partitions}
            is_missing = await self._hand_over_undelivered(quiet)
            if not is_missing or len(quiet) < len(partitions):
                health.beat()

    async def _hand_over_undelivered(self, quiet: list[Partition]) -> bool:
        health, ends = self._context.health, {}
        try:
            if quiet:
                async with asyncio.timeout(_CHECK_EVERY_S):
                    numbers = [partition.number for partition in quiet]
                    ends = await self._context.reader.ends(timeline.TOPIC, numbers)
        except (KafkaError, OSError):
            health.report("kafka", "does not answer")
            return False
        health.report("kafka", None)
        missing = [each for each in quiet if each.offset not in (None, ends[each.number])]
        for partition in missing:
            partition.inbox.expect(ends[partition.number])
        return bool(missing)
