"""One assigned partition of the timeline, from loading its state until it is given up."""

import asyncio
import gc
import logging
import time
from contextlib import aclosing, suppress
from typing import Final

from aiokafka.errors import KafkaError

from glycostream_streams.runtime.errors import Refusal
from glycostream_streams.runtime.tasks import until_one_ends
from glycostream_streams.store.position import NO_TICK_MS
from glycostream_streams.store.states import StateStore
from glycostream_streams.worker import metrics
from glycostream_streams.worker.chore import Chore
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.fold import Fold, Step
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.lateness import Lateness
from glycostream_streams.worker.outlet import Outlet
from glycostream_streams.worker.recovery import Recovery, timeline_stretch
from glycostream_streams.worker.saver import Fenced, Saver

_HEARTBEAT_EVERY_S: Final = 2.0
_RETRY_S: Final = 3.0
_NIGHTS_AT_ONCE: Final = 2
_HEAVY_ENTRIES: Final = 100

log = logging.getLogger(__name__)


class Partition:
    """Keeps an engine following the timeline. saver.py has the commit order."""

    def __init__(self, context: Context, number: int) -> None:
        self.inbox = Inbox()
        self.number = number
        self._context = context
        self._subject = f"partition {number}"
        self._outlet = Outlet(context, number)
        self._lateness = Lateness(context.settings.late_after_s)
        self._fold: Fold | None = None
        self._wall_ms = 0
        self._lag_s = 0.0
        self._swept_ms = NO_TICK_MS  # The last tick whose nights have all been scored.
        self._nights_due = asyncio.Event()
        self._save_due = Chore(context.settings.save_every_s)
        self._heartbeat_due = Chore(_HEARTBEAT_EVERY_S)

    @property
    def offset(self) -> int | None:
        """The next record to take, or None while loading."""
        return self._fold.offset if self._fold else None

    def report(self) -> int:
        """Update readiness and the lag gauge, and give the number of patients."""
        if self._wall_ms:
            metrics.LAG_S.labels(self.number).set(time.time() - self._wall_ms / 1000)
        if self._fold is None:
            return 0
        is_behind = self._lag_s > self._context.settings.delayed_after_s
        self._context.health.report(self._subject, "catching up" if is_behind else None)
        return len(self._fold.engine.patient_ids())

    def request_save(self) -> asyncio.Future[None]:
        """Save now, so that the next owner has nothing to repeat. Done once that has happened."""
        return self._save_due.set()

    async def run(self) -> None:
        """Work until cancelled, loading again after any failure. Raises only Refusal."""
        health, where = self._context.health, {"partition": self.number}
        try:
            while True:
                health.report(self._subject, "loading", routine=True)
                pause_s = _RETRY_S
                try:
                    await self._load_and_follow()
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
                self._unload()
                health.report(self._subject, "failed; loading again")
                await asyncio.sleep(pause_s)
        finally:
            self._unload()
            health.report(self._subject, None)
            with suppress(KeyError):
                metrics.LAG_S.remove(self.number)

    def _unload(self) -> None:
        self._fold = None
        self._swept_ms = NO_TICK_MS
        self.inbox.set_overflows(True)
        gc.unfreeze()

    async def _load_and_follow(self) -> None:
        context = self._context
        store = StateStore(context.redis, context.settings.topic_prefix, self.number)
        fold, is_stored = await Recovery(context, self.number, store).recover(self._take)
        saver = Saver(context, self.number, fold, store, self._outlet, self.inbox.ack_before)
        if not is_stored:
            saver.write_everything()
            self._save_due.set()
        gc.freeze()  # A full collection would walk every patient while a low waits.
        self._fold = fold
        self.report()
        await until_one_ends(
            self._follow(fold),
            self._sweep_nights(fold),
            self._save_due.run(saver.save),
            self._heartbeat_due.run(lambda: self._outlet.heartbeat(self._swept_ms, self._lag_s)),
        )

    async def _follow(self, fold: Fold) -> None:
        while True:
            self.inbox.set_overflows(False)
            first = await self.inbox.first_from(fold.offset)
            await self._context.publisher.room()
            if first == fold.offset:
                self._take(fold, step := fold.next_step(self.inbox.records))
                is_heavy = len(step.entries) >= _HEAVY_ENTRIES
                await (self._context.turns.wait() if is_heavy else asyncio.sleep(0))
                continue
            # Faust starts from its own commit, and drops what it holds in a rebalance.
            self.inbox.set_overflows(True)
            async with aclosing(timeline_stretch(self._context, self.number, fold, first)) as lots:
                async for records in lots:
                    self._take(fold, fold.next_step(records))

    def _take(self, fold: Fold, step: Step) -> None:
        self._context.turns.note_step()
        if step.wall_ms:
            self._wall_ms = step.wall_ms
            self._lag_s = max(0.0, time.time() - step.wall_ms / 1000)
        is_rebuilding = fold is not self._fold
        is_late = self._lateness.of(step, fold.engine, self._lag_s)
        outputs = fold.apply(step, is_late, may_hold=not is_rebuilding)
        is_behind = self._lag_s > self._context.settings.delayed_after_s
        self._outlet.publish(outputs, step, is_rebuilding or is_behind, fold.engine.nights_waiting)
        self._note_progress(fold, has_ticked=step.has_tick)

    async def _sweep_nights(self, fold: Fold) -> None:
        while True:
            await self._nights_due.wait()
            await self._context.publisher.room()
            await self._context.turns.wait()
            outputs = fold.engine.apply(
                [], late=self._lateness.is_late, night_budget=_NIGHTS_AT_ONCE, may_hold=True
            )
            is_behind = self._lag_s > self._context.settings.delayed_after_s
            self._outlet.publish(outputs, Step(), is_behind, fold.engine.nights_waiting)
            self._note_progress(fold, has_ticked=not fold.engine.nights_waiting)

    def _note_progress(self, fold: Fold, has_ticked: bool) -> None:
        if fold.engine.nights_waiting:
            self._nights_due.set()
        else:
            self._nights_due.clear()
            self._swept_ms = fold.engine.clock_ms
        self._save_due.set_if_time()
        # Only a tick leads to a heartbeat, so heartbeats stop when intake does.
        if has_ticked and self._swept_ms != NO_TICK_MS:
            self._heartbeat_due.set_if_time(self._swept_ms)
