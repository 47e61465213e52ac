"""Ends tasks for certain.

The Kafka and Redis clients both swallow a cancellation that comes at the wrong moment. A task that
was cancelled just once may then work on, and `asyncio.TaskGroup` would wait for it for ever.
"""

import asyncio
from collections.abc import Coroutine
from typing import Any, Final

_AGAIN_S: Final = 0.5


def end(task: asyncio.Task[Any]) -> None:
    """Cancel a task, again and again until it has ended."""
    if task.cancel():
        task.get_loop().call_later(_AGAIN_S, end, task)


async def until_one_ends(*loops: Coroutine[Any, Any, None]) -> None:
    """Run loops together. When one ends or raises, end the others and do the same."""
    tasks = [asyncio.create_task(loop) for loop in loops]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            end(task)
