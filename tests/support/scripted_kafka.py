"""Brokers on loopback that say what a test tells them to, for states that last only a moment."""

import asyncio
import io
import struct
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

from aiokafka.protocol.admin import ApiVersionResponse_v0
from aiokafka.protocol.commit import OffsetFetchResponse_v2
from aiokafka.protocol.coordination import FindCoordinatorResponse_v0
from aiokafka.protocol.metadata import MetadataResponse_v1
from aiokafka.protocol.produce import ProduceRequest_v3, ProduceResponse_v3
from aiokafka.protocol.transaction import InitProducerIdResponse_v0
from aiokafka.protocol.types import String
from aiokafka.record.memory_records import MemoryRecords

from glycostream.tools.local.processes import HOST

TOPIC = "topic"
PRODUCE, METADATA, OFFSET_FETCH, FIND_COORDINATOR, API_VERSIONS = 0, 3, 9, 10, 18
_VERSIONS = {PRODUCE: 3, METADATA: 1, OFFSET_FETCH: 2, FIND_COORDINATOR: 0, API_VERSIONS: 0}
PRODUCER_ID = 22
_VERSIONS[PRODUCER_ID] = 0


class OfferedBatch(NamedTuple):
    partition: int
    producer: int
    sequence: int
    values: list
    headers: list  # The first record's.


class ScriptedBroker:
    """The first broker that it lists leads every partition, and coordinates every group."""

    def __init__(self, number):
        self.number = number
        self.lists = []
        self.is_frozen = False
        self.offset_errors = []  # Given in turn, before the committed offset is.
        self.asked = []
        self.partitions = 1
        self.produce_errors = []  # Given in turn, one to a batch.
        self.batches = []  # Refused ones too.

    @property
    def address(self):
        return f"{HOST}:{self.port}"

    async def serve(self, reader, writer):
        with suppress(asyncio.IncompleteReadError, OSError):
            while True:
                size = int.from_bytes(await reader.readexactly(4))
                request = io.BytesIO(await reader.readexactly(size))
                key, _, correlation = struct.unpack(">hhi", request.read(8))
                String("utf-8").decode(request)
                self.asked.append(key)
                if not self.is_frozen:
                    body = self._answer(key, request).encode()
                    writer.write(struct.pack(">ii", len(body) + 4, correlation) + body)
        writer.close()

    def _answer(self, key, request):
        first = self.lists[0]
        if key == API_VERSIONS:
            return ApiVersionResponse_v0(0, [(api, v, v) for api, v in _VERSIONS.items()])
        if key == METADATA:
            brokers = [(each.number, HOST, each.port, None) for each in self.lists]
            partitions = [(0, n, first.number, [], []) for n in range(self.partitions)]
            return MetadataResponse_v1(brokers, first.number, [(0, TOPIC, False, partitions)])
        if key == FIND_COORDINATOR:
            return FindCoordinatorResponse_v0(0, first.number, HOST, first.port)
        if key == PRODUCE:
            [(_, batches)] = ProduceRequest_v3.decode(request).topics
            return ProduceResponse_v3([(TOPIC, [self._append(*each) for each in batches])], 0)
        if key == PRODUCER_ID:
            return InitProducerIdResponse_v0(0, 0, self.asked.count(PRODUCER_ID), 0)
        if self.offset_errors:
            return OffsetFetchResponse_v2([], self.offset_errors.pop(0))
        return OffsetFetchResponse_v2([(TOPIC, [(0, 42, "metadata", 0)])], 0)

    def _append(self, partition, data):
        batch = MemoryRecords(data).next_batch()
        assert batch.validate_crc()
        records = list(batch)
        values, headers = [record.value for record in records], records[0].headers
        self.batches.append(
            OfferedBatch(partition, batch.producer_id, batch.base_sequence, values, headers)
        )
        return partition, self.produce_errors.pop(0) if self.produce_errors else 0, self.number, -1


@asynccontextmanager
async def scripted_brokers(count):
    """Give brokers that all list each other. A send's offset is its broker's number."""
    brokers = [ScriptedBroker(number + 1) for number in range(count)]
    async with AsyncExitStack() as stack:
        for broker in brokers:
            server = await asyncio.start_server(broker.serve, HOST, 0)
            stack.callback(server.close)
            broker.port, broker.lists = server.sockets[0].getsockname()[1], list(brokers)
        yield brokers
