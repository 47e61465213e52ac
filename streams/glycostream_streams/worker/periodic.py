"""Runs a task periodically while the partition receives records."""

import asyncio
import math
import time
from collections.abc import Awaitable, Callable

from glycostream_streams.store.position import NO_TICK_MS


class PeriodicTask:
    """A task that runs on request. Requests made during a run are served by one more run."""

    def __init__(self, every_s: float) -> None:
        self._every_s = every_s
        self._event = asyncio.Event()
        self._last_s = -math.inf
        self._last_clock_ms = NO_TICK_MS
        self._done: asyncio.Future[None] = asyncio.Future()

    def request(self) -> asyncio.Future[None]:
        """Ask for a run now. The future is done when that run has ended."""
        self._last_s = time.monotonic()
        self._event.set()
        return self._done

    def request_if_due(self, clock_ms: int = NO_TICK_MS) -> None:
        """Ask for a run if the last is long enough ago, in real time or by the clock given."""
        now_s = time.monotonic()
        if max(now_s - self._last_s, (clock_ms - self._last_clock_ms) / 1000) >= self._every_s:
            self._last_s, self._last_clock_ms = now_s, clock_ms
            self._event.set()

    async def run(self, work: Callable[[], Awaitable[None]]) -> None:
        """Serve requests until cancelled."""
        while True:
            await self._event.wait()
            self._event.clear()
            done, self._done = self._done, asyncio.Future()
            await work()
            done.set_result(None)
