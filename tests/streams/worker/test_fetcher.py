"""The timeline's way from a real broker to the inboxes."""

import asyncio
from contextlib import asynccontextmanager, suppress
from types import SimpleNamespace

import pytest
from aiokafka.errors import CorruptRecordException
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from glycostream_streams import timeline
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Publisher
from glycostream_streams.runtime.tasks import end
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.worker.cursor import RawRecord
from glycostream_streams.worker.fetcher import TimelineFetcher, records_from
from glycostream_streams.worker.inbox import Inbox
from glycostream_streams.worker.settings import WorkerSettings


@pytest.fixture
def fetching(kafka, prefix):
    settings = WorkerSettings(kafka_brokers=kafka, topic_prefix=prefix, partitions=2)
    ensure_topics(settings)

    @asynccontextmanager
    async def running():
        inboxes, publisher = [Inbox(), Inbox()], Publisher(settings, Health())

        async def deliver(number, records, size):
            inboxes[number].put(records, size, lambda: None)

        def send(number, *values):
            return publisher.send(timeline.TOPIC, number, [(None, each, ()) for each in values])

        partitions = {n: SimpleNamespace(inbox=inbox) for n, inbox in enumerate(inboxes)}
        task = asyncio.create_task(TimelineFetcher(settings, partitions, deliver).run())
        try:
            async with asyncio.timeout(60):
                yield send, *inboxes
        finally:
            end(task)
            with suppress(asyncio.CancelledError):
                await task
            await publisher.close()

    return running


def test_a_full_inbox_holds_up_no_other_and_then_misses_nothing(fetching):
    values = [b"%06d" % number * 10_000 for number in range(80)]

    async def main():
        async with fetching() as (send, slow, quick):
            await send(0, *values)
            slow.restart(3)
            quick.restart(0)
            while not slow.is_full:
                await asyncio.sleep(0.01)
            await send(1, b"low")
            assert await quick.first_from(0) == 0
            assert len(slow.records) < len(values) / 2
            for offset in range(3, len(values)):
                await slow.first_from(offset)
                assert slow.records[0] == (offset, values[offset])

    asyncio.run(main())


def test_an_offset_that_kafka_lacks_is_logged_once_and_holds_up_no_other(fetching, caplog):
    async def main():
        async with fetching() as (send, lost, other):
            lost.restart(99)
            other.restart(0)
            for offset in range(3):
                await asyncio.sleep(0.15)
                await send(1, b"low")
                assert await other.first_from(offset) == offset
            await send(0, b"a", b"b")
            lost.restart(1)
            await lost.first_from(1)
            assert list(lost.records) == [(1, b"b")]

    asyncio.run(main())
    assert caplog.text.count("Could not fetch") == 1


def test_a_batch_that_was_cut_short_is_left_for_the_next_fetch_and_a_damaged_one_raises():
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, 0, 1000)
    for offset, value in enumerate([b"a", None, b"c"]):
        builder.append(offset, 0, None, value, [])
    batch = bytes(builder.build())
    assert records_from(1, batch + batch[:-1]) == ([(1, b""), (2, b"c")], 3)
    with pytest.raises(CorruptRecordException):
        records_from(0, batch[:-2] + b"x\0")


def test_a_delivery_is_acked_only_once_all_of_it_is_stored():
    inbox, acked = Inbox(), []
    inbox.put([RawRecord(0, b""), RawRecord(1, b"")], 0, lambda: acked.append(1))
    inbox.ack_before(1)
    assert not acked
    inbox.ack_before(2)
    assert acked == [1]
