"""Runs a service: logs, probes, signals, a bounded shutdown, and waiting for dependencies."""

import asyncio
import gc
import logging
import os
import signal
import threading
from collections.abc import Awaitable, Callable, Coroutine
from contextlib import suppress
from typing import Any, Final, TypeVar

import uvloop

from glycostream_streams.runtime.errors import BrokerUnavailable, Refusal
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.logs import configure_logging
from glycostream_streams.runtime.topics import Layout, ensure_topics
from glycostream_streams.runtime.versions import KAFKA_CLIENT, unsupported
from glycostream_streams.runtime.watchdog import exiting_when_stalled
from glycostream_streams.settings import KafkaSettings, ServiceSettings

T = TypeVar("T")

# These wake for every reading, and asyncio's own loop would be a quarter of their live cost.
_ON_UVLOOP: Final = ("intake", "worker")
_FIRST_RETRY_S: Final = 0.1
_LONGEST_RETRY_S: Final = 2.0

log = logging.getLogger(__name__)


class Stopped(Exception):
    """The service was told to stop while it waited. `run_service` takes it as a clean end."""


class Service:
    """What a service's main coroutine is given."""

    def __init__(self) -> None:
        self.health = Health()
        self.stopping = asyncio.Event()

    async def sleep(self, seconds: float) -> bool:
        """Sleep, but wake when told to stop. True if the service should go on."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self.stopping.wait()
        return not self.stopping.is_set()

    async def unless_stopped(self, work: Awaitable[T]) -> T:
        """Await the work, or cancel it and raise Stopped when told to stop."""
        task = asyncio.ensure_future(work)
        stop = asyncio.ensure_future(self.stopping.wait())
        try:
            await asyncio.wait([task, stop], return_when=asyncio.FIRST_COMPLETED)
            if not task.done():
                raise Stopped
            return task.result()
        finally:
            task.cancel()
            stop.cancel()

    async def wait_for(
        self,
        dependency: str,
        attempt: Callable[[], Awaitable[T]],
        errors: tuple[type[Exception], ...] = (OSError,),
    ) -> T:
        """Repeat an attempt until it raises none of `errors`: live meanwhile, but not ready."""
        delay_s = _FIRST_RETRY_S
        while True:
            try:
                result = await self.unless_stopped(attempt())
            except errors as error:
                cause = error if isinstance(error, BrokerUnavailable) else type(error).__name__
                self.health.report(dependency, f"waiting: {cause}")
                self.health.waiting()
            else:
                self.health.report(dependency, None)
                return result
            if not await self.sleep(delay_s):
                raise Stopped
            delay_s = min(2 * delay_s, _LONGEST_RETRY_S)

    async def wait_for_topics(self, settings: KafkaSettings) -> Layout:
        """Wait for Kafka for as long as it takes, and create the topics that are missing."""
        return await self.wait_for("kafka", lambda: asyncio.to_thread(ensure_topics, settings, 0))


def run_service(
    name: str,
    settings: ServiceSettings,
    main: Callable[[Service], Coroutine[Any, Any, None]],
) -> int:
    """Run `main` until it returns, and give the exit status: 0, 1 for a crash, 2 for a Refusal.

    SIGTERM and SIGINT set `service.stopping`. If the process is still there `shutdown_s` after
    that, or after `main` has ended, it is ended by force: all services are safe to kill.
    """
    configure_logging(name, settings)
    if problem := unsupported(f"`glycostream {name}`", KAFKA_CLIENT):
        log.error("%s", problem)
        return 2
    # Most objects are freed by their reference counts, and one batch makes thousands.
    gc.set_threshold(200_000, 10, 10)
    gc.freeze()
    service = Service()
    deadline = _Deadline(settings.shutdown_s)

    async def supervised() -> int:
        loop = asyncio.get_running_loop()

        # Not loop.add_signal_handler, which would never run if the loop were stuck.
        def on_signal(_number: int, _frame: object) -> None:
            deadline.start(status=1)
            if not loop.is_closed():
                loop.call_soon_threadsafe(service.stopping.set)

        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, on_signal)
        status = await _status_of(main, service, settings)
        deadline.start(status)
        return status

    return (uvloop.run if name in _ON_UVLOOP else asyncio.run)(supervised())


async def _status_of(
    main: Callable[[Service], Coroutine[Any, Any, None]],
    service: Service,
    settings: ServiceSettings,
) -> int:
    log.info("Starting")
    try:
        with (
            service.health.serving(settings),
            exiting_when_stalled(service.health, settings.stall_exit_s),
            suppress(Stopped),
        ):
            await main(service)
    except Refusal as refusal:
        log.error("%s", refusal)
        return 2
    except Exception:
        log.exception("Crashed")
        return 1
    log.info("Stopped")
    return 0


class _Deadline:
    """Ends the process a fixed time after it is first started, with the last status given."""

    def __init__(self, seconds: float) -> None:
        self._timer = threading.Timer(seconds, self._end)
        self._timer.daemon = True
        self._status: int | None = None

    def start(self, status: int) -> None:
        earlier, self._status = self._status, status
        if earlier is None:
            self._timer.start()

    def _end(self) -> None:
        log.error("Stopping took longer than GLYCOSTREAM_SHUTDOWN_S; ending now")
        os._exit(self._status or 0)
