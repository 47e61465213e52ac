"""`glycostream intake`: joins the group, and routes whenever it is the active instance."""

import asyncio
import logging
import time
from collections.abc import Iterable
from typing import Final

from aiokafka import ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import KafkaError

from glycostream_schemas import topics
from glycostream_streams import timeline
from glycostream_streams.intake import metrics
from glycostream_streams.intake.assignor import OneActiveAssignor
from glycostream_streams.intake.membership import Membership
from glycostream_streams.intake.session import RoutingSession
from glycostream_streams.intake.settings import IntakeSettings
from glycostream_streams.runtime.consumers import stop_consumer
from glycostream_streams.runtime.kafka import group_options
from glycostream_streams.runtime.lifecycle import Service
from glycostream_streams.runtime.publisher import Publisher
from glycostream_streams.runtime.tasks import end
from glycostream_streams.runtime.topics import Layout, until_changed

GROUP: Final = "glycostream-intake"

_WATCHED: Final = (*topics.INPUTS, timeline.TOPIC)
_COMMIT_EVERY_S: Final = 3.0
_LAST_COMMIT_S: Final = 3.0

log = logging.getLogger(__name__)


async def run_intake(settings: IntakeSettings, service: Service) -> None:
    """Route events until told to stop."""
    if settings.clock == "simulated":
        log.warning("The clock is simulated: nothing here may be used for patients")
    while not service.stopping.is_set():
        layout = await service.wait_for_topics(settings)
        try:
            await _Member(settings, service, layout).run()
        except (KafkaError, OSError) as error:
            service.health.report("kafka", f"reconnecting after {type(error).__name__}")
            await service.sleep(1)


class _Member(ConsumerRebalanceListener):
    """One membership of the group. It ends when the topics change or the client fails."""

    def __init__(self, settings: IntakeSettings, service: Service, layout: Layout) -> None:
        self._settings = settings
        self._service = service
        self._layout = layout
        self._publisher = Publisher(settings, service.health)
        self._consumer = Membership(
            settings,
            **group_options(settings),
            group_id=settings.topic(GROUP),
            partition_assignment_strategy=[OneActiveAssignor],
            enable_auto_commit=False,
            request_timeout_ms=int(1000 * settings.session_timeout_s) + 10_000,
        )
        self._work: asyncio.Task[None] | None = None
        self._leaving = False

    def on_partitions_assigned(self, assigned: Iterable[TopicPartition]) -> None:
        self._service.health.report("group", None)
        log.info("Active" if assigned else "Standing by")
        metrics.ACTIVE.set(bool(assigned))
        self._service.health.beat()
        if assigned:
            self._leaving = False
            self._work = asyncio.create_task(self._run_session())

    async def on_partitions_revoked(self, revoked: Iterable[TopicPartition]) -> None:
        await self._end_session()
        self._service.health.report("group", "joining", routine=True)

    async def run(self) -> None:
        health = self._service.health
        health.report("group", "joining", routine=True)
        changed = asyncio.create_task(until_changed(self._settings, self._layout, _WATCHED))
        try:
            await self._service.unless_stopped(self._consumer.start())
            self._consumer.subscribe(
                [self._settings.topic(name) for name in topics.INPUTS], listener=self
            )
            while not changed.done() and await self._service.sleep(0.5):
                health.report("kafka", "does not answer" if self._consumer.is_kafka_away else None)
                if self._work is None:
                    health.beat()
                    self._consumer.poll()
                elif self._work.done():
                    self._work.result()
        finally:
            changed.cancel()
            await self._end_session()
            await self._publisher.close()
            await stop_consumer(self._consumer)

    async def _end_session(self) -> None:
        self._leaving = True
        if work := self._work:
            await asyncio.wait([work], timeout=_LAST_COMMIT_S)
            end(work)
        self._work = None
        metrics.ACTIVE.set(0)
        metrics.LAG_S.set(0)
        for subject in ("inputs", "clock"):
            self._service.health.report(subject, None)

    async def _run_session(self) -> None:
        session = await self._begin_session()
        commit: asyncio.Task[None] | None = None
        commit_at = report_at = 0.0
        try:
            while not self._leaving:
                await self._publisher.room()
                if gather_s := await session.route():
                    await asyncio.sleep(gather_s)
                if (now := time.monotonic()) >= report_at:
                    report_at = now + 1
                    self._service.health.beat()
                    session.report(self._service.health)
                if now >= commit_at and (commit is None or commit.done()):
                    commit_at = now + _COMMIT_EVERY_S
                    commit = asyncio.create_task(
                        session.commit(session.offsets(), self._publisher.unacknowledged())
                    )
        finally:
            session.close()
            if commit:
                commit.cancel()
        await session.commit(session.offsets(), self._publisher.unacknowledged())

    async def _begin_session(self) -> RoutingSession:
        asking = asyncio.create_task(self._consumer.commits(self._consumer.assignment()))
        try:
            while not (await asyncio.wait([asking], timeout=1))[0]:
                self._service.health.waiting()
                self._service.health.report("inputs", "waiting for the group's offsets")
        finally:
            end(asking)
        committed = asking.result()
        return RoutingSession(
            self._consumer, self._publisher, self._settings, self._layout, committed
        )
