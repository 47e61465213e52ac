"""The commit order of a partition.

1. Compute: the engine takes a step in memory.
2. Publish: its outputs are queued at once, alerts first.
3. Await the sends: Kafka acknowledges every output up to the position about to be stored.
4. Store: the patients' changes and that position go to Redis in one write, which is refused if
   another worker has claimed the partition since.
5. Ack: Faust may commit the offsets. They serve lag monitors; the position in Redis is the truth.

A crash before 4 makes the next owner compute and publish the same outputs again, with the same
ids. No crash loses one. Steps 1 and 2 do not wait for 3 to 5, so alerts go on without Redis.
"""

import asyncio
import logging
from collections.abc import Callable
from typing import Final

from redis.exceptions import RedisError

from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.runtime.publisher import acknowledged
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.position import Position
from glycostream_streams.store.snapshots import Rounds, tombstone
from glycostream_streams.store.states import Changes, StateStore, Verdict
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.fold import Fold
from glycostream_streams.worker.outlet import Outlet

_REWRITE_PATIENTS: Final = 100  # In one write: Redis and this worker do nothing else meanwhile.
_RETRY_S: Final = 1.0
_HELD_S: Final = 0.05

log = logging.getLogger(__name__)


class Fenced(Exception):
    """Another worker has claimed the partition."""


class Saver:
    """Steps 3 to 5, and writing everything again when Redis has lost it."""

    def __init__(
        self,
        context: Context,
        partition: int,
        fold: Fold,
        store: StateStore,
        outlet: Outlet,
        ack_before: Callable[[int], None],
    ) -> None:
        self._context = context
        self._partition = partition
        self._fold = fold
        self._store = store
        self._outlet = outlet
        self._ack_before = ack_before
        self._rounds = Rounds(fold.engine, int(context.settings.snapshot_minutes * 60_000))
        self._snapshots_sent: asyncio.Future[None] | None = None
        self._afresh = False
        self._unwritten: list[str] = []

    def write_everything(self) -> None:
        """Make the next save replace all that Redis has for the partition."""
        self._afresh, self._unwritten = True, self._fold.engine.patient_ids()

    async def save(self) -> None:
        """Bring Redis up to now, waiting for it as long as it takes. Raises Fenced."""
        await self._commit()
        while self._afresh or self._unwritten:
            await self._commit()

    async def _commit(self) -> None:
        await self._context.turns.wait()
        while self._fold.engine.is_holding:  # The sweep of the nights takes those first.
            await asyncio.sleep(_HELD_S)
            await self._context.turns.wait()
        # Taken with no await between them, so that all four describe the same moment.
        position, changes, sends = self._fold.position(), self._changes(), self._outlet.sends()
        is_free = self._snapshots_sent is None or self._snapshots_sent.done()
        snapshots = self._rounds.due(position) if is_free else []

        publisher = self._context.publisher
        if expired := [tombstone(each) for each, fields in changes.items() if fields is None]:
            sends.append(publisher.send(SNAPSHOTS, self._partition, expired))
        await acknowledged(sends)
        verdict = await self._write(changes, None if self._unwritten else position)
        if verdict is Verdict.FENCED:
            raise Fenced
        self._ack_before(position.offset)
        # Only now, because Kafka would let a former owner's snapshot replace a newer one.
        if snapshots:
            self._snapshots_sent = publisher.send(SNAPSHOTS, self._partition, snapshots)
        self._afresh = False
        if verdict is Verdict.LOST:
            metrics.REBUILDS.labels("memory").inc()
            log.warning("Redis lost state; writing it again", extra={"partition": self._partition})
            self.write_everything()

    def _changes(self) -> Changes:
        engine = self._fold.engine
        changes = engine.take_changes()
        for patient_id in self._unwritten[-_REWRITE_PATIENTS:]:
            try:
                changes[patient_id] = {REPLACE_ALL: None, **engine.snapshot(patient_id)}
            except KeyError:
                changes[patient_id] = None
        del self._unwritten[-_REWRITE_PATIENTS:]
        return changes

    async def _write(self, changes: Changes, position: Position | None) -> Verdict:
        health = self._context.health
        while True:
            try:
                verdict = await self._store.write(changes, position, afresh=self._afresh)
            except (RedisError, OSError) as error:
                metrics.REDIS_ERRORS.inc()
                health.report("redis", f"{type(error).__name__}; alerts go on from memory")
                await asyncio.sleep(_RETRY_S)
            else:
                health.report("redis", None)
                return verdict
