"""Fetch sessions on Apache Kafka: what an answer proves, and how they recover."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import pytest
from aiokafka import TopicPartition
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from kafka import KafkaAdminClient

from glycostream_streams.intake.batches import open_batches
from glycostream_streams.intake.clocks import RealClock, now_ms
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.fetch_session import FetchSession
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.reader import Reader
from glycostream_streams.runtime.clients import FailoverConsumer
from glycostream_streams.runtime.consumers import stop_consumer
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Publisher
from glycostream_streams.settings import KafkaSettings


@pytest.fixture
def reading(kafka, prefix):
    """Give a context with a reader of three new partitions, and of any that do not exist."""
    topic, settings = f"{prefix}input", KafkaSettings(kafka_brokers=kafka)
    with KafkaAdminClient(bootstrap_servers=kafka) as admin:
        admin.create_topics({topic: {"num_partitions": 3, "replication_factor": 1}})
        admin.wait_for_topics([topic])

    @asynccontextmanager
    async def context(offsets=(0, 0, 0)):
        consumer, publisher = FailoverConsumer(settings), Publisher(settings, Health())
        await consumer.start()
        client, answers = consumer._client, []
        await client.add_topic(topic)
        sources = [
            InputPartition(TopicPartition(topic, number), offset, CommitMetadata())
            for number, offset in enumerate(offsets)
        ]
        reader, original = Reader(client, sources, RealClock()), client.send

        async def recording(*arguments, **more):
            answers.append(answer := await original(*arguments, **more))
            return answer

        async def until(is_done):
            async with asyncio.timeout(60):
                while not is_done():
                    await reader.read()
                    reader.look_if_due()

        async def send(partition, *values):
            await publisher.send(topic, partition, [(None, value, ()) for value in values])

        client.send = recording
        try:
            yield SimpleNamespace(**locals())
        finally:
            reader.close()
            await publisher.close()
            await stop_consumer(consumer)

    return context


def values(source):
    return [each.content.value for each in source.take(2**62)]


def test_quiet_partitions_are_left_out_of_the_answers_and_still_move_the_clock(reading):
    async def run():
        async with reading() as it:
            await it.until(lambda: all(source.read_until_ms for source in it.sources))
            it.answers.clear()
            await it.send(1, b"a")
            sent_ms = now_ms()
            await it.until(lambda: all(source.read_until_ms > sent_ms for source in it.sources))
            named = {each[0] for answer in it.answers for _, all_ in answer.topics for each in all_}
            assert (named, values(it.sources[1])) == ({1}, [b"a"])

    asyncio.run(run())


def test_a_session_that_the_broker_has_lost_starts_again_where_it_was(reading):
    async def run():
        async with reading() as it:
            await it.send(0, b"a")
            await it.until(lambda: it.sources[0].buffer)
            [broker] = it.reader._brokers.values()
            broker._session._id += 1
            await it.send(0, b"b")
            await it.until(lambda: len(it.sources[0].buffer) > 1)
            assert any(answer.error_code for answer in it.answers)
            assert values(it.sources[0]) == [b"a", b"b"]

    asyncio.run(run())


def test_a_full_buffer_is_not_fetched_nor_taken_for_complete_until_it_has_room(reading):
    async def run():
        async with reading() as it:
            full, quiet, _ = it.sources
            await it.send(0, b"x" * 600_000)
            await it.until(lambda: not full.has_room)
            before_ms = now_ms()
            await it.send(0, b"later")
            sent_ms = now_ms()
            await it.until(lambda: quiet.read_until_ms > sent_ms)
            assert len(values(full)) == 1 and full.read_until_ms <= before_ms
            await it.until(lambda: full.read_until_ms > sent_ms)
            assert values(full) == [b"later"]

    asyncio.run(run())


def test_an_offset_past_the_end_goes_back_and_a_partition_with_no_leader_is_given_up(reading):
    async def run():
        async with reading(offsets=(0, 0, 50, 0)) as it:
            origin, began = it.sources[2].origin, time.monotonic()
            await it.send(2, b"a")
            await it.until(lambda: it.sources[2].buffer and it.sources[3].is_unavailable)
            assert it.sources[2].buffer[0].origin != origin
            assert [source.is_unavailable for source in it.sources] == [False, False, False, True]
            assert time.monotonic() - began > 3

    asyncio.run(run())


def test_the_empty_answer_to_a_client_over_its_quota_proves_nothing():
    answer = SimpleNamespace(throttle_time_ms=0, error_code=0, session_id=7, topics=[])
    assert FetchSession(1).accept(answer)
    answer.throttle_time_ms = 500
    assert not FetchSession(1).accept(answer)


def test_a_batch_is_read_from_the_offset_and_not_if_it_is_damaged_or_cut_short():
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1000)
    for offset in range(3):
        builder.append(offset, 0, None, b"%d" % offset, [])
    data = bytes(builder.build())
    records, offset, failure = open_batches(data + data[:-1], 1, ())
    assert ([record.value for record in records], offset, failure) == ([b"1", b"2"], 3, None)
    assert open_batches(data[:-2] + b"xx", 1, ()) == ([], 1, "CorruptRecordException")
