"""The path of a timeline record through a worker, in its commit order.

1. Receive: the Faust agent puts a fetch's records in their partition's inbox, unacked.
2. Compute: the engine takes a step in memory.
3. Publish: its outputs are queued at once, alerts first.
4. Await the sends: Kafka acknowledges every output up to the position about to be stored.
5. Store: the patients' changes and that position go to Redis in one write, which is refused if
   another worker has claimed the partition since.
6. Ack: Faust may commit the offsets. They serve lag monitors; the position in Redis is the truth.

A crash before 5 makes the next owner compute and publish the same outputs again, with the same
ids. No crash loses one. Steps 1 to 3 do not wait for 4 to 6, so alerts go on without Redis.
"""

import asyncio
import gc
import time
from collections.abc import Callable
from contextlib import aclosing
from functools import partial
from typing import Any, Final

from glycostream_streams.runtime.publisher import acknowledged
from glycostream_streams.runtime.tasks import until_one_ends
from glycostream_streams.store.position import NO_TICK_MS, TimelinePosition
from glycostream_streams.store.states import StateStore
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import Step, TimelineCursor
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.lateness import Lateness
from glycostream_streams.worker.output_publisher import OutputPublisher
from glycostream_streams.worker.periodic import PeriodicTask
from glycostream_streams.worker.recovery import Recovery, read_timeline
from glycostream_streams.worker.snapshot_writer import SnapshotWriter
from glycostream_streams.worker.state_writer import StateWriter

_HEARTBEAT_EVERY_S: Final = 2.0
# A low waits for one slice. Patients whose events wait have as a rule been scored, and cost less.
_NIGHTS_AT_ONCE: Final = 8
_HELD_AT_ONCE: Final = 64
_HEAVY_ENTRIES: Final = 100
_HELD_S: Final = 0.05
# Snapshots keep up with a backlog by following each step, in proportion to it. A patient has
# twelve readings in a cycle of the default length, so this leaves room to catch up.
_ENTRIES_PER_SNAPSHOT: Final = 4


async def receive(channel: Any, inbox_of: Callable[[int], Inbox | None]) -> None:
    """Step 1, the body of the Faust agent, which all of a worker's partitions share."""
    # The stream's own iterator would ack too early, and its sensors cost more than the rest of
    # the delivery. Batches form in the inboxes, while the engine is at work.
    consumer = channel.app.consumer
    async for event in channel:
        message = event.message
        if inbox := inbox_of(message.partition):
            inbox.put(event.value, message.serialized_value_size, partial(message.ack, consumer))


class PartitionPipeline:
    """Steps 2 to 6 for one partition."""

    def __init__(self, context: Context, number: int, inbox: Inbox) -> None:
        self.cursor: TimelineCursor | None = None  # None until the state is loaded.
        self.wall_ms = 0  # The real time that the last record stood for.
        self.saves = PeriodicTask(context.settings.save_every_s)
        self._context = context
        self._number = number
        self._inbox = inbox
        self._outputs = OutputPublisher(context, number)
        self._heartbeats = PeriodicTask(_HEARTBEAT_EVERY_S)
        self._lateness = Lateness(context.settings.late_after_s)
        self._lag_s = 0.0
        self._scored_ms = NO_TICK_MS  # The last tick whose nights have all been scored.
        self._nights_due = asyncio.Event()

    @property
    def is_behind(self) -> bool:
        """Whether the last record was so old that its alerts count as delayed."""
        return self._lag_s > self._context.settings.delayed_after_s

    async def run(self, on_loaded: Callable[[], object]) -> None:
        """Load the state, then process records until cancelled or something raises."""
        context = self._context
        store = StateStore(context.redis, context.settings.topic_prefix, self._number)
        self._scored_ms = NO_TICK_MS
        cursor, is_stored = await Recovery(context, self._number, store).recover(self._process)
        writer = StateWriter(context, self._number, cursor.engine, store)
        snapshots = SnapshotWriter(context, self._number, cursor, store, self._outputs.sends)
        if not is_stored:
            writer.start_rewrite()
            self.saves.request()
        gc.freeze()  # A full collection would walk every patient while a low waits.
        self.cursor = cursor
        self._inbox.restart(cursor.offset)
        on_loaded()
        try:
            await until_one_ends(
                self._consume(cursor, snapshots),
                self._score_nights(cursor),
                snapshots.run(),
                self.saves.run(lambda: self._save(cursor, writer, snapshots)),
                self._heartbeats.run(lambda: self._outputs.heartbeat(self._scored_ms, self._lag_s)),
            )
        finally:
            self.cursor = None
            self._inbox.restart(None)
            gc.unfreeze()

    async def _consume(self, cursor: TimelineCursor, snapshots: SnapshotWriter) -> None:
        """Take records from the inbox in order, and from Kafka where the inbox has a gap."""
        context, inbox = self._context, self._inbox
        while True:
            first = await inbox.first_from(cursor.offset)
            await context.publisher.room()
            if first == cursor.offset:
                self._process(cursor, step := cursor.next_step(inbox.records))
                is_heavy = len(step.entries) >= _HEAVY_ENTRIES
                await (context.scheduler.wait() if is_heavy else asyncio.sleep(0))
                snapshots.take(len(step.entries) // _ENTRIES_PER_SNAPSHOT)
                continue
            # Faust drops what it holds in a rebalance, and Kafka deletes old records.
            async with aclosing(read_timeline(context, self._number, cursor, first)) as batches:
                async for records in batches:
                    self._process(cursor, step := cursor.next_step(records))
                    snapshots.take(len(step.entries) // _ENTRIES_PER_SNAPSHOT)

    def _process(self, cursor: TimelineCursor, step: Step) -> None:
        """Steps 2 and 3: compute and publish."""
        self._context.scheduler.note_step()
        if step.wall_ms:
            self.wall_ms = step.wall_ms
            self._lag_s = max(0.0, time.time() - step.wall_ms / 1000)
        is_rebuilding = cursor is not self.cursor
        is_late = self._lateness.of(step, cursor.engine, self._lag_s)
        outputs = cursor.apply(step, is_late, may_hold=not is_rebuilding)
        is_delayed = is_rebuilding or self.is_behind
        self._outputs.publish(outputs, step, is_delayed, cursor.engine.nights_waiting)
        if not is_rebuilding:  # A rebuild repeats hours that were counted as they passed.
            metrics.count_uncovered(outputs)
        self._request_due_tasks(cursor, has_ticked=step.has_tick)

    async def _score_nights(self, cursor: TimelineCursor) -> None:
        """Steps 2 and 3 for the nights that are due, a few at a time between live readings."""
        engine = cursor.engine
        while True:
            await self._nights_due.wait()
            await self._context.publisher.room()
            await self._context.scheduler.wait()
            most = _HELD_AT_ONCE if engine.holds_events else _NIGHTS_AT_ONCE
            late = self._lateness.is_late
            outputs = engine.apply([], late=late, night_budget=most, may_hold=True)
            self._outputs.publish(outputs, Step(), self.is_behind, engine.nights_waiting)
            metrics.count_uncovered(outputs)
            self._request_due_tasks(cursor, has_ticked=not engine.nights_waiting)

    def _request_due_tasks(self, cursor: TimelineCursor, has_ticked: bool) -> None:
        if cursor.engine.nights_waiting:
            self._nights_due.set()
        else:
            self._nights_due.clear()
            self._scored_ms = cursor.engine.clock_ms
        self.saves.request_if_due()
        # Only a tick leads to a heartbeat, so heartbeats stop when intake does.
        if has_ticked and self._scored_ms != NO_TICK_MS:
            self._heartbeats.request_if_due(self._scored_ms)

    async def _save(
        self, cursor: TimelineCursor, writer: StateWriter, snapshots: SnapshotWriter
    ) -> None:
        """Bring Redis up to now, waiting for it as long as it takes. Raises Fenced."""
        position = await self._commit(cursor, writer, snapshots)
        while writer.is_rewriting:
            position = await self._commit(cursor, writer, snapshots)
        await snapshots.follow_save(position)

    async def _commit(
        self, cursor: TimelineCursor, writer: StateWriter, snapshots: SnapshotWriter
    ) -> TimelinePosition:
        """Steps 4 to 6: await the sends, store and ack."""
        await self._context.scheduler.wait()
        while cursor.engine.is_holding:  # `_score_nights` applies the held entries first.
            await asyncio.sleep(_HELD_S)
            await self._context.scheduler.wait()
        # Taken with no await between them, so that all describe the same moment.
        position, changes = cursor.position(), writer.take_changes()
        sends = [*self._outputs.sends(), *snapshots.delete_expired(changes)]

        await acknowledged(sends)
        await writer.write(changes, position)
        self._inbox.ack_before(position.offset)
        return position
