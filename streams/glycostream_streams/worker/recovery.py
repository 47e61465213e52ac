"""Brings a partition's state into memory: from Redis, or else from snapshots and the timeline."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import AsyncGenerator, Callable, Mapping
from contextlib import aclosing

import msgspec
from redis.exceptions import RedisError, ResponseError

from glycostream_streams import timeline
from glycostream_streams.engine import NewerState
from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.position import TimelinePosition, decode
from glycostream_streams.store.snapshots import CHECKPOINT_KEY, Snapshot
from glycostream_streams.store.states import StateStore
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import RawRecord, Step, TimelineCursor

log = logging.getLogger(__name__)


async def read_timeline(
    context: Context, partition: int, cursor: TimelineCursor, end: int
) -> AsyncGenerator[deque[RawRecord], None]:
    """Give the records from the cursor's offset up to `end`. Each batch must be taken in full."""
    async with aclosing(
        context.reader.read(timeline.TOPIC, partition, cursor.offset, end)
    ) as batches:
        async for batch in batches:
            records = deque(RawRecord(record.offset, record.value or b"") for record in batch)
            while records:
                cursor.skip_to(records[0].offset)
                yield records
                await context.publisher.room()
                await context.scheduler.wait()
    cursor.skip_to(end)


class Recovery:
    """One attempt to load one partition's state."""

    def __init__(self, context: Context, partition: int, store: StateStore) -> None:
        self._context = context
        self._partition = partition
        self._store = store
        self._where = {"partition": partition}

    async def recover(
        self, process: Callable[[TimelineCursor, Step], None]
    ) -> tuple[TimelineCursor, bool]:
        """Give the cursor, and whether Redis holds the same. A rebuild's steps go to `process`."""
        # Kafka is asked first, so that a worker cut off from it never claims.
        await self._end()
        cursor, damaged = await self._from_redis()
        if cursor is None:
            end = await self._end()
            log.info("No state from Redis; reading Kafka", extra=self._where)
            checkpoint, snapshots = await self._read_snapshots(only=None)
            cursor = await self._cursor_at(checkpoint)
            await self._replay(cursor, snapshots, end, process, only=None)
            if patients := len(cursor.engine.patient_ids()):
                metrics.REBUILDS.labels("kafka").inc()
                log.warning("Rebuilt from Kafka", extra=self._where | {"patients": patients})
            return cursor, False
        if damaged:
            await self._repair(cursor, damaged, process)
        return cursor, not damaged

    async def _end(self) -> int:
        return await self._context.reader.end(timeline.TOPIC, self._partition)

    async def _from_redis(self) -> tuple[TimelineCursor | None, set[str]]:
        give_up_at = time.monotonic() + self._context.settings.redis_wait_s
        while True:
            try:
                loaded = await self._load()
                if await self._store.is_still_claimed():
                    return loaded
            except (RedisError, OSError) as error:
                metrics.REDIS_ERRORS.inc()
                self._context.health.report("redis", f"waiting: {type(error).__name__}")
                is_damage = isinstance(error, ResponseError) and "WRONGTYPE" in str(error)
                if is_damage or time.monotonic() >= give_up_at:
                    return None, set()
            await asyncio.sleep(0.5)

    async def _load(self) -> tuple[TimelineCursor | None, set[str]]:
        position = await self._store.claim()
        self._context.health.report("redis", None)
        damaged: set[str] = set()
        if position is None:
            return None, damaged
        cursor = self._context.new_cursor(self._partition, await self._on_this_timeline(position))
        async for patient_id, fields in self._store.patients():
            if problems := _restore(cursor, patient_id, fields):
                damaged.add(patient_id)
                metrics.DAMAGED.labels("patient").inc()
                log.error("A patient's state is damaged", extra=self._where | {"parts": problems})
        # The set of ids may be gone while the position is not.
        if position.patients != len(cursor.engine.patient_ids()):
            return None, set()
        return cursor, damaged

    async def _on_this_timeline(self, position: TimelinePosition) -> TimelinePosition:
        if position.partitions != (partitions := self._context.layout.partitions):
            raise Refusal(
                f"the topics have {partitions} partitions, but the stored state is laid out for "
                f"{position.partitions}. See 'The partition count changed' in "
                "docs/operator/failures.md"
            )
        if (
            position.timeline_id == self._context.timeline_id
            and position.offset <= await self._end()
        ):
            return position
        # Starting over is safe: entries that were taken before are known by their origins.
        log.warning("The timeline was replaced; reading it from its start", extra=self._where)
        return msgspec.structs.replace(position, timeline_id=self._context.timeline_id, offset=0)

    async def _repair(
        self,
        cursor: TimelineCursor,
        damaged: set[str],
        process: Callable[[TimelineCursor, Step], None],
    ) -> None:
        checkpoint, snapshots = await self._read_snapshots(damaged)
        ahead = {name: each for name, each in snapshots.items() if each.offset > cursor.offset}
        # Their outputs up to here were published before the position was stored.
        again = await self._cursor_at(checkpoint)
        await self._replay(again, snapshots, cursor.offset, TimelineCursor.apply, only=damaged)
        for patient_id in again.engine.patient_ids():
            _restore(cursor, patient_id, again.engine.snapshot(patient_id))
        if ahead:
            # A snapshot can be newer than Redis. The others catch up, and it takes nothing twice.
            end = min(max(each.offset for each in ahead.values()), await self._end())
            await self._replay(cursor, ahead, end, process, only=None)

    async def _cursor_at(self, checkpoint: TimelinePosition | None) -> TimelineCursor:
        start = await self._on_this_timeline(checkpoint) if checkpoint else None
        return self._context.new_cursor(self._partition, start)

    async def _replay(
        self,
        cursor: TimelineCursor,
        snapshots: dict[str, Snapshot],
        end: int,
        process: Callable[[TimelineCursor, Step], object],
        only: set[str] | None,
    ) -> None:
        """Take the timeline up to `end`. Each patient joins at their snapshot's offset."""
        joining = deque(sorted((each.offset, patient_id) for patient_id, each in snapshots.items()))

        def is_wanted(patient_id: str) -> bool:
            return patient_id not in snapshots and (only is None or patient_id in only)

        async def join(offset: float) -> None:
            while joining and joining[0][0] <= offset:
                _, patient_id = joining.popleft()
                if _restore(cursor, patient_id, snapshots.pop(patient_id).fields):
                    self._note_damaged_snapshot()
                await asyncio.sleep(0)

        async with aclosing(read_timeline(self._context, self._partition, cursor, end)) as batches:
            async for records in batches:
                await join(cursor.offset)
                process(
                    cursor, cursor.next_step(records, joining[0][0] if joining else end, is_wanted)
                )
        await join(math.inf)

    async def _read_snapshots(
        self, only: set[str] | None
    ) -> tuple[TimelinePosition | None, dict[str, Snapshot]]:
        reader = self._context.reader
        keys = {CHECKPOINT_KEY, *(each.encode() for each in only)} if only else None
        latest: dict[bytes, bytes | None] = {}
        end = await reader.end(SNAPSHOTS, self._partition)
        async with aclosing(reader.read(SNAPSHOTS, self._partition, 0, end)) as batches:
            async for batch in batches:
                latest |= {r.key: r.value for r in batch if r.key and (not keys or r.key in keys)}
        checkpoint = decode(latest.pop(CHECKPOINT_KEY, None) or b"", TimelinePosition)
        snapshots = {}
        while latest:
            key, value = latest.popitem()
            if value and (snapshot := decode(value, Snapshot)):
                if snapshot.timeline_id != self._context.timeline_id:
                    snapshot.offset = 0
                snapshots[key.decode(errors="replace")] = snapshot
            elif value:
                self._note_damaged_snapshot()
        return checkpoint, snapshots

    def _note_damaged_snapshot(self) -> None:
        metrics.DAMAGED.labels("snapshot").inc()
        log.error("A patient's snapshot is damaged; send admissions again", extra=self._where)


def _restore(cursor: TimelineCursor, patient_id: str, fields: Mapping[str, bytes]) -> list[str]:
    try:
        return cursor.engine.restore(patient_id, fields)
    except NewerState as error:
        raise Refusal(str(error)) from None
