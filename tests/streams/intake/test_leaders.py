"""The reader while a partition's leader changes, with each broker's answers given by the test."""

import asyncio
from collections import defaultdict

import pytest
from aiokafka import TopicPartition
from aiokafka.errors import NotLeaderForPartitionError, TopicAuthorizationFailedError
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from glycostream_streams.intake import reader as reader_module
from glycostream_streams.intake.clocks import RealClock
from glycostream_streams.intake.commit_metadata import CommitMetadata
from glycostream_streams.intake.partition import InputPartition
from glycostream_streams.intake.reader import Reader
from glycostream_streams.runtime.wire import BrokerAnswer


class Cluster:
    """The client of a reader of one partition, which broker 1 leads at first."""

    def __init__(self):
        self.leader, self.refreshes = 1, 0
        self.requests, self.answers = defaultdict(list), defaultdict(asyncio.Queue)
        self.source = InputPartition(TopicPartition("t", 0), 0, CommitMetadata())
        self.reader = Reader(self, [self.source], RealClock())

    def leader_of(self, partition):
        return self.leader

    def force_metadata_update(self):
        self.refreshes += 1

    async def send(self, node_id, request):
        self.requests[node_id].append(request)
        return await self.answers[node_id].get()

    def answer(self, node_id, value=None, error=0):
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 1000)
        builder.append(0, 0, None, value, [])
        row = (0, error, 0, bool(value), 0, None, -1, value and bytes(builder.build()))
        self.answers[node_id].put_nowait(BrokerAnswer([("t", [row])], session_id=7))

    async def run(self):
        for _ in range(4):
            await self.reader.read()
            await asyncio.sleep(0.002)
            self.reader.look_if_due()


@pytest.fixture(autouse=True)
def _quick_looks(monkeypatch):
    monkeypatch.setattr(reader_module, "_LOOK_EVERY_S", 0.001)


def test_a_frozen_leader_holds_nothing_up_and_its_late_answer_is_dropped():
    async def run():
        cluster = Cluster()
        await cluster.run()
        cluster.leader = 2
        cluster.answer(2, b"a")
        await cluster.run()
        cluster.leader = 1
        await cluster.run()
        cluster.answer(1, b"a")
        await cluster.run()
        assert [each.content.value for each in cluster.source.buffer] == [b"a"]
        assert [each.topics[0][1][0][1] for each in cluster.requests[1]] == [0, 1]

    asyncio.run(run())


def test_an_error_proves_nothing_and_the_partition_is_named_again():
    async def run():
        cluster = Cluster()
        cluster.answer(1, error=NotLeaderForPartitionError.errno)
        await cluster.run()
        assert (cluster.source.read_until_ms, cluster.refreshes) == (0, 1)
        assert cluster.requests[1][-1].topics == cluster.requests[1][0].topics
        cluster.answer(1)
        await cluster.run()
        assert cluster.source.read_until_ms > 0

    asyncio.run(run())


def test_a_topic_that_may_not_be_read_is_an_error():
    async def run():
        cluster = Cluster()
        cluster.answer(1, error=TopicAuthorizationFailedError.errno)
        await cluster.run()

    with pytest.raises(TopicAuthorizationFailedError):
        asyncio.run(run())
