"""Stopping a consumer whose broker has gone."""

import asyncio

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from glycostream.tools import local
from glycostream_schemas import topics
from glycostream_streams.runtime.consumers import stop_consumer
from glycostream_streams.runtime.topics import ensure_topics
from glycostream_streams.settings import KafkaSettings


@pytest.fixture
def retrying_consumer(tmp_path, caplog):
    """Give a function that makes a consumer, with a failed fetch waiting to be retried."""

    async def make():
        consumer = AIOKafkaConsumer(bootstrap_servers=broker.address, retry_backoff_ms=600_000)
        await consumer.start()
        consumer.assign([partition := TopicPartition(topics.ALERTS, 0)])
        consumer.seek(partition, 0)
        broker.kill()
        while "Failed fetch" not in caplog.text:
            await asyncio.sleep(0.05)
        return consumer

    with local.tansu(tmp_path) as broker:
        ensure_topics(KafkaSettings(kafka_brokers=broker.address))
        yield make


def test_the_caller_goes_on_and_nothing_is_left_running(retrying_consumer):
    async def tasks_left():
        await stop_consumer(await retrying_consumer(), within_s=60)
        return asyncio.all_tasks() - {asyncio.current_task()}

    assert asyncio.run(tasks_left()) == set()


def test_aiokafka_s_own_stop_cancels_its_caller(retrying_consumer):
    """When this fails, `stop_consumer` no longer needs the consumer's private client."""

    async def stop():
        consumer = await retrying_consumer()
        with pytest.raises(asyncio.CancelledError):
            await consumer.stop()
        await consumer._client.close()

    asyncio.run(stop())
