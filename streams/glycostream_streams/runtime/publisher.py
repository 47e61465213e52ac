"""Sends records to known partitions, in order, and never gives up on one."""

import asyncio
import logging
import math
import time
from collections.abc import Iterable, Sequence
from typing import Final

from aiokafka import TopicPartition
from aiokafka.errors import KafkaError

from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.producer import BatchProducer
from glycostream_streams.runtime.send_queue import (
    DELAYED,
    DELAYED_HEADER,
    Headers,
    Message,
    SendQueue,
)
from glycostream_streams.settings import KafkaSettings

__all__ = ["DELAYED", "DELAYED_HEADER", "Headers", "Message", "Publisher", "acknowledged"]

_BACKLOG_BYTES: Final = 64 * 1024 * 1024
_RETRY_S: Final = 0.1
_RETRY_REFUSED_S: Final = 0.5
_STUCK_S: Final = 5.0
_CHECK_EVERY_S: Final = 1.0

log = logging.getLogger(__name__)


class Publisher:
    """Each partition has its own queue, so one that is unavailable holds up no other.

    What is queued for a broker in one turn of the event loop, or while it has yet to answer, goes
    in one request. A retry can repeat records; it never loses any, and never reorders their first
    copies. Records that have waited for `delayed_after_s` are marked as delayed.
    """

    def __init__(
        self, settings: KafkaSettings, health: Health, delayed_after_s: float = math.inf
    ) -> None:
        self._delayed_after_s = delayed_after_s
        self._settings = settings
        self._health = health
        self._producer = BatchProducer(settings)
        self._queues: dict[tuple[str, int], SendQueue] = {}
        # A queue with messages either lingers, or has been trying to send a batch since some time.
        self._lingering: dict[float, list[SendQueue]] = {}
        self._trying: dict[SendQueue, float] = {}
        self._reported: set[SendQueue] = set()
        # By leader, or None while that is unknown: the queues for its next request, and its task.
        self._next: dict[int | None, list[SendQueue]] = {}
        self._tasks: dict[int | None, asyncio.Task[None]] = {}
        self._check: asyncio.TimerHandle | None = None
        self._is_closed = False
        self._backlog_bytes = 0
        self._has_room = asyncio.Event()

    def send(
        self, topic: str, partition: int, messages: Sequence[Message], linger_s: float = 0
    ) -> asyncio.Future[None]:
        """Queue messages. The future, which is shared, is done when the broker has them.

        An idle queue first waits up to `linger_s`, and goes with all others that wait that long.
        """
        queue = self._queues.get((topic, partition))
        if queue is None:
            place = TopicPartition(self._settings.topic(topic), partition)
            queue = self._queues[topic, partition] = SendQueue(topic, place, self._delayed_after_s)
        if not messages:
            return queue.sent or _done()
        was_idle, size = queue.sent is None, queue.size
        sent = queue.add(messages)
        self._backlog_bytes += queue.size - size
        if was_idle and not linger_s:
            self._route(queue)
        elif was_idle:
            if linger_s not in self._lingering:
                asyncio.get_running_loop().call_later(linger_s, self._end_lingering, linger_s)
            self._lingering.setdefault(linger_s, []).append(queue)
        return sent

    def unacknowledged(self) -> list[asyncio.Future[None]]:
        """List what must be done before all that was queued so far is safe."""
        return [queue.sent for queue in self._queues.values() if queue.sent]

    async def room(self) -> None:
        """Wait until the queues are small enough to take more."""
        while self._backlog_bytes >= _BACKLOG_BYTES:
            self._health.waiting()
            self._has_room.clear()
            await asyncio.wait([waiter := asyncio.create_task(self._has_room.wait())], timeout=5)
            waiter.cancel()

    async def close(self) -> None:
        """Drop what is still queued, and disconnect."""
        self._is_closed = True
        if self._check:
            self._check.cancel()
        for task in self._tasks.values():
            task.cancel()
        await self._producer.close()

    def _end_lingering(self, linger_s: float) -> None:
        for queue in self._lingering.pop(linger_s):
            self._route(queue)

    def _route(self, queue: SendQueue) -> None:
        """Put a queue in the next request to its partition's leader."""
        if self._is_closed:
            return
        self._trying.setdefault(queue, time.monotonic())
        leader = self._producer.leader_of(queue.place)
        self._next.setdefault(leader, []).append(queue)
        if leader not in self._tasks:
            self._tasks[leader] = asyncio.create_task(self._serve(leader))
        if self._check is None:
            self._check = asyncio.get_running_loop().call_later(_CHECK_EVERY_S, self._report_stuck)

    async def _serve(self, leader: int | None) -> None:
        while queues := self._next.pop(leader, None):
            try:
                if leader is None:
                    errors = await self._producer.find_leaders(queues)
                else:
                    errors = await self._producer.send(leader, queues)
            except Exception as error:
                if not isinstance(error, KafkaError | OSError):
                    log.exception("A send failed")
                errors = dict.fromkeys(queues, error)
            for queue in queues:
                if queue in errors:
                    self._retry(queue, errors[queue])
                elif leader is None:
                    self._route(queue)
                else:
                    self._note_appended(queue)
        del self._tasks[leader]

    def _note_appended(self, queue: SendQueue) -> None:
        size = queue.size
        queue.note_appended()
        self._backlog_bytes -= size - queue.size
        if self._backlog_bytes < _BACKLOG_BYTES:
            self._has_room.set()
        del self._trying[queue]
        if queue in self._reported:
            self._report(queue, None)
        if queue.sent:
            self._route(queue)

    def _retry(self, queue: SendQueue, error: Exception) -> None:
        # Leaders change in the ordinary course of things, so that is reported only if it lasts.
        is_passing = getattr(error, "retriable", False) and self._producer.has_connected
        if not is_passing or time.monotonic() - self._trying[queue] > _STUCK_S:
            self._report(queue, f"retrying after {type(error).__name__}")
        pause_s = _RETRY_S if is_passing else _RETRY_REFUSED_S
        asyncio.get_running_loop().call_later(pause_s, self._route, queue)

    def _report_stuck(self) -> None:
        self._check = None
        for queue, since in self._trying.items():
            if time.monotonic() - since > _STUCK_S and queue not in self._reported:
                self._report(queue, "no answer")
        if self._trying:
            self._check = asyncio.get_running_loop().call_later(_CHECK_EVERY_S, self._report_stuck)

    def _report(self, queue: SendQueue, problem: str | None) -> None:
        (self._reported.add if problem else self._reported.discard)(queue)
        self._health.report(f"sending to {queue.topic}:{queue.place.partition}", problem)


async def acknowledged(sends: Iterable[asyncio.Future[None]]) -> None:
    """Wait for sends. Unlike awaiting their futures, this can be cancelled without harm."""
    if pending := [sent for sent in sends if not sent.done()]:
        await asyncio.wait(pending)


def _done() -> asyncio.Future[None]:
    future: asyncio.Future[None] = asyncio.Future()
    future.set_result(None)
    return future
