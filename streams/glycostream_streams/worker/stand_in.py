"""Raises threshold alerts for the partitions that no worker serves, while the kernels compile.

The worker stays out of the group meanwhile, so it takes no partition from one that has its models.
It stores nothing and sends no heartbeat. Whoever then gets the partition starts from the stored
position, as after a crash: it computes all that was left out, and repeats these alerts' ids.
"""

import asyncio
import logging
import sys
import time
from contextlib import aclosing
from itertools import groupby
from typing import Final

import orjson
from aiokafka.errors import KafkaError

from glycostream_models.kernels.modes import interpreting
from glycostream_schemas import topics
from glycostream_streams.engine import Output, Outputs
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.tasks import until_one_ends
from glycostream_streams.store.position import TimelinePosition
from glycostream_streams.store.reader import StateReader
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import Step, TimelineCursor
from glycostream_streams.worker.output_publisher import OutputPublisher
from glycostream_streams.worker.recovery import Recovery, read_timeline
from glycostream_streams.worker.thresholds import ThresholdFilter, threshold_engine

UNSERVED_AFTER_S: Final = 5.0  # Without a heartbeat. An owner sends one every 2 s.

_FIRST_HEARTBEAT_S: Final = 1.0  # To read the last that was sent, which may have been deleted.
_LONGEST_HOLD_S: Final = 15.0
_RETRY_S: Final = 3.0
_NO_END: Final = sys.maxsize

log = logging.getLogger(__name__)


async def stand_in(context: Context) -> None:
    """Work until cancelled. Raises only Refusal."""
    own = _ThresholdContext(
        context.settings,
        context.layout,
        context.models,
        Health(),  # What keeps the worker itself from being ready is reported elsewhere.
        context.publisher,
        context.reader,
        context.redis,
    )
    with interpreting():
        await until_one_ends(*(_watch(own, each) for each in range(context.layout.partitions)))


class _ThresholdContext(Context):
    __slots__ = ()

    def new_cursor(self, partition: int, position: TimelinePosition | None) -> TimelineCursor:
        start = position or TimelinePosition(self.timeline_id, self.layout.partitions)
        return TimelineCursor(threshold_engine(self.settings), start, partition)


async def _watch(context: Context, number: int) -> None:
    where = {"partition": number}
    while True:
        owner = _OwnerWatch(context, number)
        try:
            await until_one_ends(owner.listen(), _serve_while_silent(context, number, owner))
        except Refusal:
            raise
        except (KafkaError, OSError):
            log.warning("Could not read Kafka", extra=where, exc_info=True)
        except Exception:
            metrics.ENGINE_ERRORS.inc()
            log.exception("Threshold alerts failed", extra=where)
        await asyncio.sleep(_RETRY_S)


async def _serve_while_silent(context: Context, number: int, owner: "_OwnerWatch") -> None:
    while True:
        await owner.silence()
        log.info("No worker serves it; raising its threshold alerts", extra={"partition": number})
        await until_one_ends(owner.next_heartbeat(), _ThresholdPipeline(context, number).run())


class _OwnerWatch:
    """Tells from a partition's heartbeats whether some worker serves it."""

    def __init__(self, context: Context, number: int) -> None:
        self._reader = context.reader
        self._number = number
        self._silent_at = 0.0
        self._heard = asyncio.Event()

    async def listen(self) -> None:
        end = await self._reader.end(topics.HEARTBEATS, self._number)
        self._silent_at = time.monotonic() + (_FIRST_HEARTBEAT_S if end else 0)
        self._heard.set()
        reading = self._reader.read(topics.HEARTBEATS, self._number, max(0, end - 1), _NO_END)
        async with aclosing(reading) as batches:
            async for *_, last in batches:
                age_s = max(0.0, time.time() - last.timestamp / 1000) if last.offset < end else 0
                self._silent_at = time.monotonic() + UNSERVED_AFTER_S - age_s
                if age_s < UNSERVED_AFTER_S:
                    self._heard.set()

    async def silence(self) -> None:
        await self._heard.wait()
        while self._silent_at > time.monotonic():
            await asyncio.sleep(0.05)
        self._heard.clear()

    async def next_heartbeat(self) -> None:
        await self._heard.wait()


class _ThresholdPipeline:
    """Follows one partition of the timeline from its stored position.

    A pager holds `delayed` alerts until a heartbeat, and none comes from here. So a backlog's
    alerts wait until it is worked off, when each alert's last record is known to stand.
    """

    def __init__(self, context: Context, number: int) -> None:
        self._context = context
        self._number = number
        self._filter = ThresholdFilter()
        self._outputs = OutputPublisher(context, number)
        self._held: list[Output] = []
        self._lag_s = 0.0

    async def run(self) -> None:
        await until_one_ends(self._follow(), self._limit_holding())

    async def _follow(self) -> None:
        context, number = self._context, self._number
        store = StateReader(context.redis, context.settings.topic_prefix, number)
        cursor, _ = await Recovery(context, number, store).recover(self._process)
        async with aclosing(read_timeline(context, number, cursor, _NO_END)) as batches:
            async for records in batches:
                self._process(cursor, cursor.next_step(records))

    def _process(self, cursor: TimelineCursor, step: Step) -> None:
        outputs = self._filter.of(
            cursor.engine.apply(step.entries, step.clock_ms, outage_end_ms=step.outage_end_ms)
        )
        self._held += outputs.alerts
        self._publish(Outputs(passed_on=outputs.passed_on, errors=outputs.errors), False)
        if step.wall_ms:
            self._lag_s = time.time() - step.wall_ms / 1000
        if self._lag_s <= self._context.settings.delayed_after_s:
            self._release(is_caught_up=True)

    async def _limit_holding(self) -> None:
        while True:
            await asyncio.sleep(_LONGEST_HOLD_S)
            self._release(is_caught_up=False)

    def _release(self, is_caught_up: bool) -> None:
        held, self._held = self._held, []
        last = {orjson.loads(each.payload)["alert_id"]: each for each in held}
        standing = set(last.values()) if is_caught_up else set()
        for stands, alerts in groupby(held, standing.__contains__):
            self._publish(Outputs(alerts=list(alerts)), is_delayed=not stands)

    def _publish(self, outputs: Outputs, is_delayed: bool) -> None:
        self._outputs.publish(outputs, Step(), is_delayed, more_nights=False)
