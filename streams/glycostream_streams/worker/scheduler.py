"""Schedules heavy work, like the nights at 20:00, so that it never delays a live reading."""

import asyncio
import time
from typing import Final

# A record needs several iterations of the event loop from the socket to the engine.
_LOOP_ITERATIONS: Final = 12
_LONGEST_S: Final = 0.1  # So that heavy work still goes on under any load.


class BackgroundScheduler:
    """Lets heavy work run in slices, one at a time, each after a pause that brought no record.

    After a fixed pause, live readings would get through one to a slice, however many waited.
    An alert on its way holds slices back too: it may be queued behind another send's answer.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()
        self._is_busy = False
        self._alerts: set[asyncio.Future[None]] = set()

    def note_step(self) -> None:
        """Say that records were taken, so that more may be on their way."""
        self._is_busy = True

    def note_alert(self, sent: asyncio.Future[None]) -> None:
        """Hold slices back until Kafka has this alert."""
        self._alerts.add(sent)
        sent.add_done_callback(self._alerts.discard)

    async def wait(self) -> None:
        """Return when the caller may do one slice, which it must do before it awaits anything."""
        async with self._lock:
            give_up_at = time.monotonic() + _LONGEST_S
            while True:
                self._is_busy = False
                for _ in range(_LOOP_ITERATIONS):
                    await asyncio.sleep(0)
                left_s = give_up_at - time.monotonic()
                if not (self._is_busy or self._alerts) or left_s <= 0:
                    return
                if self._alerts:
                    await asyncio.wait(self._alerts, timeout=left_s)
