"""The active pager's loop, from taking over until it stops or another takes over."""

import asyncio
import logging
import time
from collections.abc import Mapping

from glycostream.pager import ledger, metrics, switch
from glycostream.pager.config import Config
from glycostream.pager.courier import Courier
from glycostream.pager.desk import Desk
from glycostream.pager.journal import RENEW_EVERY_S, Journal
from glycostream.pager.outbox import Urgency
from glycostream.pager.pulse import Pulse
from glycostream.pager.sender import Sender
from glycostream.pager.settings import PagerSettings
from glycostream.pager.source import Source
from glycostream_streams.runtime.lifecycle import Service
from glycostream_streams.runtime.tasks import end
from glycostream_streams.runtime.topics import Layout

log = logging.getLogger(__name__)


class Shift:
    """Reads alerts into the desk, lets the couriers deliver, and keeps the delivery log."""

    def __init__(
        self,
        service: Service,
        settings: PagerSettings,
        config: Config,
        layout: Layout,
        journal: Journal,
        senders: Mapping[str, Sender],
    ) -> None:
        self._service = service
        self._settings = settings
        self._journal = journal
        self._senders = senders
        self._source = Source(settings, layout)
        self._pulse = Pulse(layout.partitions, settings.delayed_after_s)
        cases, closed, self._position, damaged = journal.ledger.restore()
        self._desk = Desk(config, self._pulse, settings.pager_hold_s, cases, closed)
        self._desk.unsaved.update(damaged)
        self._couriers = [Courier(name, each, self._desk, self) for name, each in senders.items()]
        self._is_working = False

    async def run(self) -> None:
        """Work until told to stop, or until another pager has taken over."""
        health = self._service.health
        log.info("Active", extra={"open_alerts": len(self._desk.cases)})
        metrics.ACTIVE.set(1)
        health.report("alerts", "connecting", routine=True)
        chores = [asyncio.create_task(self._keep_lease())]
        if dead_man := self._desk.config.dead_mans_switch:
            feeding = switch.feed(dead_man, self._senders[dead_man.to], self._why_starved)
            chores.append(asyncio.create_task(feeding))
        try:
            await self._service.unless_stopped(self._source.start(self._position))
            self._is_working = True
            while self._journal.is_mine and not self._service.stopping.is_set():
                await self._turn()
                for chore in filter(asyncio.Task.done, chores):
                    chore.result()
        finally:
            await self._hand_over(chores)
            health.report("alerts", None)

    def may_send(self) -> bool:
        """Whether the desk is up to date and ours."""
        return self._is_working and self._journal.is_mine and self._source.is_level

    def save(self) -> None:
        """Start writing the desk's changes to the delivery log."""
        desk, journal = self._desk, self._journal
        if not journal.is_mine:
            return
        while journal.voided:
            if (key := journal.voided.pop()).startswith(ledger.ALERT):
                desk.unsaved.add(key.removeprefix(ledger.ALERT))
            elif key == ledger.POSITION:
                self._position = None
        journal.write(ledger.changes_of(desk))

    async def commit(self) -> None:
        """Write them, and wait until the log shows that no other pager has taken over."""
        self.save()
        await self._journal.confirm()

    async def _turn(self) -> None:
        arrivals, heartbeats = await self._source.poll()
        now_s = time.time()
        for arrival in arrivals:
            is_new = self._desk.take(*arrival, now_s)
            metrics.RECORDS.labels("taken" if is_new else "duplicate").inc()
        for heartbeat in heartbeats:
            self._pulse.hear(heartbeat)
        if self.may_send():
            cases = self._desk.review(now_s)
            for courier in self._couriers:
                for case in cases:
                    courier.offer(case, now_s)
                courier.dispatch()
        self._service.health.beat()
        if self._source.is_cut_off:
            self._service.health.report("alerts", "no answer from Kafka")
        else:
            problem = None if self._source.is_level else "catching up"
            self._service.health.report("alerts", problem, routine=True)
        await asyncio.sleep(0)  # In a backlog nothing above waits.

    async def _keep_lease(self) -> None:
        while self._journal.is_mine:
            self._save_with_position()
            self._journal.renew()
            metrics.OPEN_ALERTS.set(len(self._desk.cases))
            metrics.PIPELINE_AS_OF.set(self._pulse.as_of_s())
            for courier in self._couriers:
                courier.report(time.time())
            await asyncio.sleep(RENEW_EVERY_S)

    def _save_with_position(self) -> None:
        self.save()
        position = self._source.position()
        if position.offsets and position != self._position:
            self._position = position
            self._journal.write([(ledger.POSITION, position.encode())])

    def _why_starved(self) -> str | None:
        now_s = time.time()
        waiting_s = [s for c in self._couriers for s in c.outbox.waiting_s(now_s, Urgency.CRITICAL)]
        return switch.why_starved(
            now_s - self._pulse.as_of_s(), self._settings.delayed_after_s, max(waiting_s, default=0)
        )

    async def _hand_over(self, chores: list[asyncio.Task[None]]) -> None:
        self._is_working = False
        flying = [task for courier in self._couriers for task in courier.tasks]
        if flying and self._journal.is_mine:
            # An answer that is not waited for means a repeat by the next pager.
            await asyncio.wait(flying, timeout=self._settings.shutdown_s / 2)
        for task in (*flying, *chores):
            end(task)
        if self._journal.is_mine:
            self._save_with_position()
            self._journal.renew(released=True)
            await self._journal.confirm()
        else:
            log.warning("Another pager has taken over")
        await self._source.stop()
        for gauge in (metrics.ACTIVE, metrics.OPEN_ALERTS, metrics.PIPELINE_AS_OF):
            gauge.set(0)
        metrics.WAITING.clear()
        metrics.OLDEST_WAITING_S.clear()
