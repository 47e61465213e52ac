"""Supervises one assigned partition: restarts its pipeline, and reports its health."""

import asyncio
import logging
import time
from contextlib import suppress
from typing import Final

from aiokafka.errors import KafkaError

from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.pipeline import PartitionPipeline
from glycostream_streams.worker.state_writer import Fenced

_RETRY_S: Final = 3.0

log = logging.getLogger(__name__)


class Partition:
    """A timeline partition that is assigned to this worker. Its failures stop no other."""

    def __init__(self, context: Context, number: int) -> None:
        self.inbox = Inbox()
        self.number = number
        self._context = context
        self._subject = f"partition {number}"
        self._pipeline = PartitionPipeline(context, number, self.inbox)

    @property
    def offset(self) -> int | None:
        """The next record to take, or None while loading."""
        return self._pipeline.cursor.offset if self._pipeline.cursor else None

    def report(self) -> int:
        """Update readiness and the lag gauge, and give the number of patients."""
        pipeline = self._pipeline
        if pipeline.wall_ms:
            metrics.LAG_S.labels(self.number).set(time.time() - pipeline.wall_ms / 1000)
        if pipeline.cursor is None:
            return 0
        self._context.health.report(self._subject, "catching up" if pipeline.is_behind else None)
        return len(pipeline.cursor.engine.patient_ids())

    def request_save(self) -> asyncio.Future[None]:
        """Save now, so that the next owner has nothing to repeat. Done once that has happened."""
        return self._pipeline.saves.request()

    async def run(self) -> None:
        """Work until cancelled, loading again after any failure. Raises only Refusal."""
        health, where = self._context.health, {"partition": self.number}
        try:
            while True:
                health.report(self._subject, "loading", routine=True)
                pause_s = _RETRY_S
                try:
                    await self._pipeline.run(on_loaded=self.report)
                except Refusal:
                    raise
                except Fenced:
                    metrics.FENCED.inc()
                    log.warning("Another worker has claimed the partition", extra=where)
                    # If it is still ours after that long, the other's claim was the stale one.
                    pause_s = self._context.settings.session_timeout_s
                except (KafkaError, OSError):
                    log.warning("Could not read Kafka", extra=where, exc_info=True)
                except Exception:
                    metrics.ENGINE_ERRORS.inc()
                    log.exception("The partition failed", extra=where)
                health.report(self._subject, "failed; loading again")
                await asyncio.sleep(pause_s)
        finally:
            health.report(self._subject, None)
            with suppress(KeyError):
                metrics.LAG_S.remove(self.number)
