"""One partition of a worker, in this process, on a real broker and Redis, with no models."""

import asyncio
import json
import time
from contextlib import asynccontextmanager, suppress

import pytest
from redis import Redis

from glycostream_schemas import parse_event, topics
from glycostream_streams import timeline
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Publisher, acknowledged
from glycostream_streams.runtime.tasks import end
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.store.connection import connect
from glycostream_streams.worker.context import Context
from glycostream_streams.worker.log_reader import LogReader
from glycostream_streams.worker.partition import Partition
from glycostream_streams.worker.settings import WorkerSettings
from tests.support.pipeline import NO_MODELS, Replayed, Site, by_id


class Rig:
    """The test writes the timeline, as intake would."""

    def __init__(self, site):
        self.site = site
        self.reach_redis_at(site.redis_url)
        self.layout = ensure_topics(self.settings)
        self.redis = Redis.from_url(site.redis_url)
        self.replayed = Replayed(NO_MODELS)
        self.end = 0
        self.health = Health()
        self._waiting = []

    def key(self, name):
        return f"{self.settings.topic_prefix}glycostream:{{0}}:{name}"

    def reach_redis_at(self, url, **more):
        self.settings = WorkerSettings(**self.site.settings.model_dump(), redis_url=url, **more)

    def write(self, payloads, clock_ms, wall_ms=None):
        """Add a record of events that arrive at their own times, and a tick."""
        entries = [timeline.entry_for(parse_event(payload)) for payload in payloads]
        wall_ms = wall_ms or int(time.time() * 1000)
        self.write_raw(timeline.encode(timeline.Record(entries, clock_ms, wall_ms)))
        self.replayed.take_entries(entries, clock_ms)

    def write_raw(self, value):
        self._waiting.append((None, value, ()))

    @asynccontextmanager
    async def running(self):
        """Run the partition. What this gives waits until it has taken and saved all."""
        settings, health = self.settings, self.health
        publisher, reader = Publisher(settings, health), LogReader(settings)
        redis = connect(settings)
        context = Context(settings, self.layout, NO_MODELS, health, publisher, reader, redis)
        partition = Partition(context, 0)
        await self._flush(publisher)
        task = asyncio.create_task(partition.run())

        async def catch_up(saves=True):
            await self._flush(publisher)
            partition.inbox.expect(self.end)
            async with asyncio.timeout(90):
                while partition.offset != self.end and (saves or partition.offset is not None):
                    await asyncio.wait([task], timeout=0.01)
                    if task.done():
                        task.result()
                if saves:
                    await partition.request_save()
                    await acknowledged(publisher.unacknowledged())

        try:
            yield catch_up
        finally:
            end(task)
            with suppress(asyncio.CancelledError, Exception):
                await task
            await asyncio.gather(publisher.close(), reader.close(), redis.aclose())

    def work(self):
        """Start as a new owner, take all that was written, save, and end."""

        async def once():
            async with self.running() as catch_up:
                await catch_up()

        asyncio.run(once())

    def alerts(self):
        return list(by_id(self.site.outputs(topics.ALERTS)).values())

    def delayed(self):
        """Give each alert's kind and status, and whether it is marked as delayed."""
        return [
            (alert["kind"], alert["status"], ("delayed", b"1") in record.headers)
            for record in self.site.records(topics.ALERTS)
            for alert in [json.loads(record.value)]
        ]

    def empty_redis(self):
        self.redis.delete(*self.redis.keys(self.key("*")))

    async def _flush(self, publisher):
        waiting, self._waiting = self._waiting, []
        if waiting:
            await acknowledged([publisher.send(timeline.TOPIC, 0, waiting)])
            self.end += len(waiting)


@pytest.fixture
def rig(kafka, redis_url, prefix, tmp_path):
    with Site(kafka, redis_url, prefix, tmp_path, partitions=1) as site:
        rig = Rig(site)
        with rig.redis:
            yield rig
