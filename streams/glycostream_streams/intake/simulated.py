"""Feeds an intake that runs with GLYCOSTREAM_CLOCK=simulated, in a given order of arrival."""

import asyncio
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Coroutine
from typing import Any, Final, Self, TypeVar

import orjson
from aiokafka import AIOKafkaConsumer, TopicPartition

from glycostream_schemas import Heartbeat, topics
from glycostream_schemas.parsing import MAX_EVENT_BYTES
from glycostream_streams import timeline
from glycostream_streams.intake import clocks
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.kafka import aiokafka_options
from glycostream_streams.runtime.publisher import Message, Publisher, acknowledged
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.settings import KafkaSettings

T = TypeVar("T")

_HAND_OVER_EVERY: Final = 5000
_LARGEST_VALUE_BYTES: Final = 900_000  # A broker takes about a megabyte.
_BROKER_TIMEOUT_S: Final = 120
_QUIET: Final = logging.NullHandler()


class Feed:
    """The live outputs for what is sent here equal `replay`'s. For use from one thread.

    Events wait for the next tick. Raises TimeoutError if Kafka takes nothing for two minutes.
    """

    def __init__(self, settings: KafkaSettings) -> None:
        # Without a handler, Python would print each of the client's retries on the terminal.
        for name in ("aiokafka", Health.__module__):
            logging.getLogger(name).addHandler(_QUIET)
        self._settings = settings
        self._layout = ensure_topics(settings)
        self._sequence = time.time_ns()  # Above that of any earlier feed.
        self._latest_ms = clocks.DATES_MS.start
        self._tick_ms: int | None = None
        self._waiting: dict[tuple[str, int], list[Message]] = defaultdict(list)
        self._published_ms = [clocks.DATES_MS.start] * self._layout.partitions
        self._heartbeats: AIOKafkaConsumer | None = None
        self._publisher = Publisher(settings, Health())
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="feed", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self.close(flush=error is None)

    def stamp(self, received_ms: int) -> list[tuple[str, bytes]]:
        """Give the headers for the next arrival. Raises ValueError if time would go back."""
        if received_ms < self._latest_ms:
            raise ValueError("events and ticks must be fed in their order of arrival")
        self._latest_ms = received_ms
        self._sequence += 1
        return [
            (clocks.SEQUENCE_HEADER, b"%d" % self._sequence),
            (clocks.ARRIVAL_HEADER, b"%d" % received_ms),
        ]

    def send(
        self,
        payload: bytes,
        received_ms: int,
        origin: str | None = None,
        problem: str | None = None,
    ) -> None:
        """Send an event, valid or not. With a problem, it is rejected for that reason."""
        headers = self.stamp(received_ms)
        if len(payload) > _LARGEST_VALUE_BYTES:
            problem = problem or f"record too large: {len(payload)} bytes, limit {MAX_EVENT_BYTES}"
            payload = payload[:_LARGEST_VALUE_BYTES]
        if origin:
            headers.append((clocks.ORIGIN_HEADER, origin.encode(errors="replace")))
        if problem:
            headers.append((clocks.PROBLEM_HEADER, problem.encode(errors="replace")))
        topic, patient_id = _addressed(payload)
        partition = timeline.partition_for(patient_id, self._layout.partition_counts[topic])
        self._waiting[topic, partition].append((patient_id.encode() or None, payload, headers))
        if self._sequence % _HAND_OVER_EVERY == 0:
            self._hand_over()

    def tick(self, clock_ms: int) -> None:
        """Say that everything arriving up to this time, itself included, has been sent."""
        tick: Message = (None, b"", [*self.stamp(clock_ms), (clocks.TICK_HEADER, b"")])
        for topic in topics.INPUTS:
            for partition in range(self._layout.partition_counts[topic]):
                self._waiting[topic, partition].append(tick)
        self._tick_ms = clock_ms
        self._hand_over()

    def flush(self) -> None:
        """Wait until Kafka has all that was sent."""

        async def flushed() -> None:
            await acknowledged(self._publisher.unacknowledged())

        self._hand_over()
        self._run(flushed())

    def wait_published(self, clock_ms: int | None = None, timeout_s: float = 60) -> bool:
        """Wait until all outputs up to a tick, by default the last, are in their topics.

        That includes rejections, and the nights that were due. False if the time ran out.
        """
        until_ms = self._tick_ms if clock_ms is None else clock_ms
        if until_ms is None:
            raise ValueError("there has been no tick to wait for")
        try:
            self._run(self._follow_heartbeats(until_ms), timeout_s)
        except TimeoutError:
            return False
        return True

    def close(self, flush: bool = True) -> None:
        """Send what is left, unless told not to, and disconnect."""
        if self._loop.is_closed():
            return
        try:
            if flush:
                self.flush()
        finally:
            self._run(self._disconnect())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _run(self, work: Coroutine[Any, Any, T], timeout_s: float = _BROKER_TIMEOUT_S) -> T:
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            return future.result(timeout_s)
        finally:
            future.cancel()

    def _hand_over(self) -> None:
        async def queue(waiting: dict[tuple[str, int], list[Message]]) -> None:
            for (topic, partition), messages in waiting.items():
                self._publisher.send(topic, partition, messages)
            await self._publisher.room()

        waiting, self._waiting = self._waiting, defaultdict(list)
        self._run(queue(waiting))

    async def _follow_heartbeats(self, until_ms: int) -> None:
        partitions = range(self._layout.partitions)
        if self._heartbeats is None:
            self._heartbeats = AIOKafkaConsumer(
                **aiokafka_options(self._settings), auto_offset_reset="earliest"
            )
            self._connected = asyncio.create_task(self._heartbeats.start())
        await asyncio.shield(self._connected)
        if not self._heartbeats.assignment():
            topic = self._settings.topic(topics.HEARTBEATS)
            self._heartbeats.assign([TopicPartition(topic, number) for number in partitions])
        while min(self._published_ms) < until_ms:
            for partition, records in (await self._heartbeats.getmany(timeout_ms=1000)).items():
                at_ms = timeline.epoch_ms(Heartbeat.model_validate_json(records[-1].value).at)
                number = partition.partition
                self._published_ms[number] = max(at_ms, self._published_ms[number])

    async def _disconnect(self) -> None:
        await self._publisher.close()
        if self._heartbeats is not None:
            await asyncio.wait([asyncio.create_task(self._heartbeats.stop())], timeout=2)
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=1)


def _addressed(payload: bytes) -> tuple[str, str]:
    try:
        document = orjson.loads(payload)
        topic, patient_id = topics.topic_for(document["type"]), document["patient_id"]
    except (ValueError, KeyError, TypeError):
        return topics.CGM_READINGS, ""  # Intake rejects it on any topic.
    return topic, patient_id[:256] if isinstance(patient_id, str) else ""
