"""Delivers to one receiver. It shares no queue, limit or connection with another."""

import asyncio
import logging
import time
from typing import Protocol

from glycostream.pager import metrics, pages
from glycostream.pager.cases import Case
from glycostream.pager.desk import Desk
from glycostream.pager.outbox import Outbox, Urgency
from glycostream.pager.receivers.base import Delivery
from glycostream.pager.sender import Outcome, Sender
from glycostream_schemas.fields import AlertStatus

log = logging.getLogger(__name__)


class Keeper(Protocol):
    """What a courier needs from the shift."""

    def may_send(self) -> bool:
        """Whether the desk is up to date and ours."""

    def save(self) -> None:
        """Start writing the desk's changes to the delivery log."""

    async def commit(self) -> None:
        """Write them, and wait until the log shows that no other pager has taken over."""


class Courier:
    """A page goes in three steps: log the attempt, send, log the answer.

    After a crash between the last two it goes again, with the same id. The first step is why an
    alert that ends meanwhile is still resolved at the receiver.
    """

    def __init__(self, name: str, sender: Sender, desk: Desk, keeper: Keeper) -> None:
        receiver = desk.config.receivers[name]
        self.outbox = Outbox(receiver.per_minute)
        self.tasks: set[asyncio.Task[None]] = set()
        self._name = name
        self._sender = sender
        self._desk = desk
        self._keeper = keeper
        self._refresh_s = receiver.refresh_s
        self._sent_s: dict[str, float] = {}
        self._trouble = ""

    def offer(self, case: Case, now_s: float) -> None:
        """Queue what the receiver is owed for a case, or withdraw what it no longer is."""
        alert = case.alert
        if (status := self._owed(case, now_s)) is None:
            self.outbox.withdraw(alert.alert_id)
            return
        if self._has_heard(case):
            urgency = Urgency.REFRESH
        elif status in ("acknowledged", "resolved") or alert.severity == "info":
            urgency = Urgency.FOLLOW_UP
        else:
            urgency = Urgency.CRITICAL if alert.severity == "critical" else Urgency.WARNING
        self.outbox.offer(alert.alert_id, alert.id, urgency, now_s)

    def dispatch(self) -> None:
        """Start every delivery whose turn it is."""
        while self._keeper.may_send() and (alert_id := self.outbox.take(time.time())):
            self.tasks.add(task := asyncio.create_task(self._take_turn(alert_id)))
            task.add_done_callback(self.tasks.discard)

    def report(self, now_s: float) -> None:
        """Update the gauges."""
        waiting_s = self.outbox.waiting_s(now_s)
        metrics.WAITING.labels(self._name).set(len(waiting_s))
        metrics.OLDEST_WAITING_S.labels(self._name).set(max(waiting_s, default=0))

    async def _take_turn(self, alert_id: str) -> None:
        case = self._desk.cases.get(alert_id)
        try:
            outcome = await self._deliver(case) if case else None
        except Exception:
            log.exception("A delivery crashed", extra={"receiver": self._name})
            outcome = Outcome("failed", "an error in the pager")
        if outcome is None or outcome.result == "delivered":
            self.outbox.done(alert_id)
            if case:
                self.offer(case, time.time())
        elif outcome.result == "refused":
            self.outbox.refused(alert_id)
        else:
            self.outbox.failed(alert_id, time.time(), outcome.pause_s)
        if outcome:
            metrics.DELIVERIES.labels(self._name, outcome.result).inc()
        self.dispatch()

    async def _deliver(self, case: Case) -> Outcome | None:
        alert, published_s = case.alert, case.published_s
        if (status := self._owed(case, time.time())) is None:
            return None
        delivery = pages.delivery_for(case, self._name, status, self._desk.config, time.time())
        if is_new := pages.note_attempt(case, self._name, delivery):
            self._desk.changed(case)
        await self._keeper.commit()
        if case.alert.sequence != alert.sequence or not self._keeper.may_send():
            if is_new:
                case.told[self._name].threads.pop()
                self._desk.changed(case)
            return None

        is_news = not self._has_heard(case)
        outcome = await self._sender.send(delivery)
        self._log(delivery, outcome, is_news)
        # An ending that is refused is let go, or its case would stay for ever.
        if outcome.result == "failed" or (outcome.result == "refused" and delivery.thread):
            return outcome
        self._sent_s[alert.alert_id] = now_s = time.time()
        if delivery.thread is None:
            del self._sent_s[alert.alert_id]
        if is_news:
            pages.note_accepted(case, self._name, delivery, alert.sequence)
            self._desk.changed(case)
            self._keeper.save()
            if not case.escalated and (alert.kind, alert.severity) != ("no_data", "warning"):
                metrics.DELIVERY_S.labels(self._name).observe(max(0, now_s - published_s))
        return outcome

    def _owed(self, case: Case, now_s: float) -> AlertStatus | None:
        is_stale = (
            self._refresh_s is not None
            and abs(now_s - self._sent_s.get(case.alert.alert_id, 0)) >= self._refresh_s
        )
        return pages.owed(case, self._name, self._desk.config, again=is_stale)

    def _has_heard(self, case: Case) -> bool:
        told = case.told.get(self._name)
        return told is not None and told.sequence == case.alert.sequence

    def _log(self, delivery: Delivery, outcome: Outcome, is_news: bool) -> None:
        about = {"receiver": self._name, "page_id": delivery.page.id}
        if outcome.result == "refused":
            log.error("A page was refused (%s), and is not retried", outcome.cause, extra=about)
        elif outcome.result == "failed" and outcome.cause != self._trouble:
            log.warning("A page failed (%s), and is retried", outcome.cause, extra=about)
        elif outcome.result == "delivered" and is_news:
            log.info("Delivered", extra=about | {"status": delivery.page.status})
        self._trouble = outcome.cause
