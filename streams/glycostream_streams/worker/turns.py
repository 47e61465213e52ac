"""Keeps heavy work, like the nights at 20:00, from holding up a live reading."""

import asyncio
import time
from typing import Final

_PAUSE_S: Final = 0.001
_IDLE_CPU_S: Final = 0.0004  # A pause in which the process used less had nothing else to do.
_LONGEST_S: Final = 0.1  # So that heavy work still goes on under any load.


class Turns:
    """Heavy work is done in slices, one at a time, and only when nothing lighter waits.

    A fixed pause would not do: Faust needs several rounds of the event loop for each record, so
    live readings would get through one to a slice, however many were waiting.
    """

    def __init__(self) -> None:
        self._lock = asyncio.Lock()

    async def wait(self) -> None:
        """Return when the caller may do one slice, which it must do before it awaits anything."""
        async with self._lock:
            give_up_at = time.monotonic() + _LONGEST_S
            while time.monotonic() < give_up_at:
                began_s = time.process_time()
                await asyncio.sleep(_PAUSE_S)
                if time.process_time() - began_s < _IDLE_CPU_S:
                    return
