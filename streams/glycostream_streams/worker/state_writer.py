"""Writes a partition's state to Redis. pipeline.py has the order."""

import asyncio
import logging
from typing import Final

from redis.exceptions import RedisError

from glycostream_streams.engine import Engine
from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.store.position import TimelinePosition
from glycostream_streams.store.states import Changes, StateStore, WriteResult
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context

_REWRITE_PATIENTS: Final = 100  # In one write: Redis and this worker do nothing else meanwhile.
_RETRY_S: Final = 1.0

log = logging.getLogger(__name__)


class Fenced(Exception):
    """Another worker has claimed the partition."""


class StateWriter:
    """Writes what has changed, and every patient again when Redis has lost them."""

    def __init__(self, context: Context, partition: int, engine: Engine, store: StateStore) -> None:
        self._context = context
        self._partition = partition
        self._engine = engine
        self._store = store
        self._afresh = False
        self._unwritten: list[str] = []

    @property
    def is_rewriting(self) -> bool:
        """Whether Redis needs more writes before it holds every patient."""
        return self._afresh or bool(self._unwritten)

    def start_rewrite(self) -> None:
        """Make the next writes replace all that Redis has for the partition."""
        self._afresh, self._unwritten = True, self._engine.patient_ids()

    def take_changes(self) -> Changes:
        """Give what changed since the last call and, in a rewrite, the next few whole patients."""
        changes = self._engine.take_changes()
        for patient_id in self._unwritten[-_REWRITE_PATIENTS:]:
            try:
                changes[patient_id] = {REPLACE_ALL: None, **self._engine.snapshot(patient_id)}
            except KeyError:
                changes[patient_id] = None
        del self._unwritten[-_REWRITE_PATIENTS:]
        return changes

    async def write(self, changes: Changes, position: TimelinePosition) -> None:
        """Write to Redis, waiting for it as long as it takes. Raises Fenced."""
        result = await self._write_retrying(changes, None if self._unwritten else position)
        if result is WriteResult.FENCED:
            raise Fenced
        self._afresh = False
        if result is WriteResult.LOST:
            metrics.REBUILDS.labels("memory").inc()
            log.warning("Redis lost state; writing it again", extra={"partition": self._partition})
            self.start_rewrite()

    async def _write_retrying(
        self, changes: Changes, position: TimelinePosition | None
    ) -> WriteResult:
        health = self._context.health
        while True:
            try:
                result = await self._store.write(changes, position, afresh=self._afresh)
            except (RedisError, OSError) as error:
                metrics.REDIS_ERRORS.inc()
                health.report("redis", f"{type(error).__name__}; alerts go on from memory")
                await asyncio.sleep(_RETRY_S)
            else:
                health.report("redis", None)
                return result
