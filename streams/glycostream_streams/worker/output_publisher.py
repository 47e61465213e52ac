"""Publishes one partition's outputs and heartbeats."""

import asyncio
import logging
import time
import uuid
from datetime import UTC, datetime
from typing import Final

import orjson

from glycostream_schemas import Heartbeat, topics
from glycostream_streams import timeline
from glycostream_streams.engine import Outputs
from glycostream_streams.runtime.publisher import DELAYED, Message, acknowledged
from glycostream_streams.store.position import NO_TICK_MS
from glycostream_streams.worker import metrics
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.cursor import Step

_NIGHT_TOPICS: Final = (topics.NIGHTLY, topics.EXPLANATIONS)
# Live records come one by one, and a request costs far more than a record. Alerts never linger.
_LINGER_S: Final = 0.25
_LIVE_S: Final = 60

log = logging.getLogger(__name__)


class OutputPublisher:
    """Queues outputs without waiting, so that no alert waits for an earlier forecast's send."""

    def __init__(self, context: Context, partition: int) -> None:
        self._context = context
        self._partition = partition
        self._last_sends: dict[str, asyncio.Future[None]] = {}
        self._overdue_before_ms = NO_TICK_MS

    def publish(self, outputs: Outputs, step: Step, is_delayed: bool, more_nights: bool) -> None:
        """Queue the outputs, alerts first. The others may wait a moment to share a request."""
        if step.outage_end_ms:
            # An outage ends in the present, so what fell due during it shows no lag.
            delayed_after_ms = int(1000 * self._context.settings.delayed_after_s)
            self._overdue_before_ms = step.outage_end_ms - delayed_after_ms
        is_live = bool(step.entries) and _is_live(step.entries[-1].received_ms)
        for topic, records in outputs.by_topic().items():
            if records:
                is_alert = topic == topics.ALERTS
                messages: list[Message] = [
                    (
                        patient_id.encode(),
                        payload,
                        DELAYED
                        if is_alert and (is_delayed or at_ms < self._overdue_before_ms)
                        else (),
                    )
                    for patient_id, at_ms, payload in records
                ]
                lingers = more_nights if topic in _NIGHT_TOPICS else is_live and not is_alert
                self._last_sends[topic] = self._context.publisher.send(
                    topic, self._partition, messages, _LINGER_S if lingers else 0
                )
                metrics.outputs_to(topic).inc(len(records))
        for entry in outputs.passed_on:
            partition = timeline.partition_for(entry.patient_id, self._context.layout.partitions)
            record = timeline.encode(timeline.Record([entry]))
            self._last_sends[f"{timeline.TOPIC}:{partition}"] = self._context.publisher.send(
                timeline.TOPIC, partition, [(None, record, ())]
            )
        if outputs.alerts and step.entries and not is_delayed:
            self._context.scheduler.note_alert(self._last_sends[topics.ALERTS])
        self._measure(outputs, step)

    def sends(self) -> list[asyncio.Future[None]]:
        """List what must be acknowledged for all outputs so far to be safe."""
        return list(self._last_sends.values())

    async def heartbeat(self, clock_ms: int, lag_s: float) -> None:
        """Publish a heartbeat once Kafka has acknowledged every output queued so far."""
        began = time.monotonic()
        await acknowledged(self.sends())
        now = datetime.now(UTC)
        beat = Heartbeat(
            id=uuid.uuid4().hex,
            at=datetime.fromtimestamp(clock_ms / 1000, UTC),
            partition=self._partition,
            partitions=self._context.layout.partitions,
            lag_s=round(lag_s + time.monotonic() - began, 3),
            published_at=now,
        )
        message = (b"%d" % self._partition, beat.model_dump_json().encode(), ())
        linger_s = _LINGER_S if _is_live(clock_ms) else 0
        await acknowledged(
            [self._context.publisher.send(topics.HEARTBEATS, self._partition, [message], linger_s)]
        )

    def _measure(self, outputs: Outputs, step: Step) -> None:
        if step.entries:
            metrics.EVENTS.inc(len(step.entries))
        for night in outputs.nightly:
            is_scored = orjson.loads(night.payload)["probability"] is not None
            metrics.NIGHTS.labels("scored" if is_scored else "unscored").inc()
        if outputs.errors:
            metrics.ENGINE_ERRORS.inc(len(outputs.errors))
            for error in set(outputs.errors):
                log.error("%s", error, extra={"partition": self._partition})
        if outputs.alerts and step.entries_wall_ms:
            heard = {entry.patient_id for entry in step.entries}
            count = sum(alert.patient_id in heard for alert in outputs.alerts)
            arrived_s = step.entries_wall_ms / 1000

            def observe(_sent: object) -> None:
                for _ in range(count):
                    metrics.READING_TO_ALERT_S.observe(time.time() - arrived_s)

            self._last_sends[topics.ALERTS].add_done_callback(observe)


def _is_live(timeline_ms: int) -> bool:
    """Whether this is about now. A simulated feed waits for each tick's outputs before the next."""
    return abs(time.time() - timeline_ms / 1000) < _LIVE_S
