"""aiokafka's client, made to learn within seconds that a broker has been replaced.

aiokafka asks for metadata every five minutes or after a timeout, one broker at a time, behind
that broker's fetches and sends, and never goes back to the bootstrap addresses.
"""

import asyncio
import time
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from typing import Any, Final

from aiokafka import TopicPartition
from aiokafka.client import AIOKafkaClient
from aiokafka.cluster import ClusterMetadata
from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import KafkaConnectionError, KafkaError
from aiokafka.protocol.metadata import MetadataRequest

from glycostream_streams.runtime.connections import CONNECT_S, BrokerConnections, abort
from glycostream_streams.runtime.hedging import first_answer

_REFRESH_EVERY_MS: Final = 2000
_LEAST_GAP_S: Final = 0.1  # Its fetcher and sender ask without a pause while a leader is missing.
_NEXT_AFTER_S: Final = 0.5
_ANSWER_S: Final = 5.0
_METADATA: Final = 2  # A connection of its own: a broker answers each one's requests in order.
_BOOTSTRAP_ATTEMPTS: Final = 3  # One address may be a load balancer's, with all brokers behind it.

_Attempt = Callable[[], asyncio.Task[Any]]


class FailoverClient(BrokerConnections):
    """Asks the listed brokers for metadata in turn.

    So it soon leaves a broker that is cut off from the others and still believes that it leads:
    the next one no longer lists it.
    """

    answered_at: float  # When metadata last came, on the monotonic clock.
    _asking: dict[object, asyncio.Task[Any]]
    _last_broker: int | None
    _last_asked: tuple[float, frozenset[str] | None]

    @classmethod
    def adopt(cls, client: AIOKafkaClient) -> None:
        """Convert a client before it starts. aiokafka and Faust build theirs and take no other."""
        client.__class__ = cls
        assert isinstance(client, cls)
        client._connecting, client._asking, client._last_broker = {}, {}, None
        client.answered_at, client._last_asked = time.monotonic(), (0.0, None)
        client._metadata_max_age_ms = _REFRESH_EVERY_MS

    async def bootstrap(self) -> None:
        """Find the brokers. Raises KafkaConnectionError."""
        if not await self._ask_addresses(self.cluster, _request(set())):
            raise KafkaConnectionError(f"no broker answers at {self._bootstrap_servers}")
        if self._sync_task is None:
            self._sync_task = asyncio.create_task(self._md_synchronizer())
        if len(self.cluster.brokers()) > 1:
            # Of two brokers in turn one is up to date. Offsets from a deposed leader are too low.
            for _ in range(2):
                await self._ask_brokers(self.cluster, _request(self._topics))

    async def close(self) -> None:
        """Disconnect."""
        await self._close(*self._asking.values())

    def leader_of(self, place: TopicPartition) -> int | None:
        """Give the broker that leads a partition, if one is known."""
        leader: int | None = self.cluster.leader_for_partition(place)
        return None if leader == -1 else leader

    def get_random_node(self) -> int | None:
        """Give the broker that answered last, for a request that any broker can serve."""
        if self._last_broker is not None and self.cluster.broker_metadata(self._last_broker):
            return self._last_broker
        node_id: int | None = super().get_random_node()
        return node_id

    async def _metadata_update(self, cluster: ClusterMetadata, topics: set[str] | None) -> bool:
        asked_at, asked_for = self._last_asked
        if topics == asked_for and (early_s := asked_at + _LEAST_GAP_S - time.monotonic()) > 0:
            await asyncio.sleep(early_s)
        self._last_asked = (time.monotonic(), None if topics is None else frozenset(topics))
        request = _request(topics)
        is_updated = await self._ask_brokers(cluster, request) or await self._ask_addresses(
            cluster, request
        )
        if is_updated and topics and not topics <= set(request._topics):
            return await self._metadata_update(cluster, topics)  # One was added meanwhile.
        return is_updated

    async def _ask_brokers(self, cluster: ClusterMetadata, request: MetadataRequest) -> bool:
        last = -1 if self._last_broker is None else self._last_broker
        ids = sorted((b.nodeId for b in self.cluster.brokers()), key=lambda n: (n <= last, n))
        attempts = self._attempts({n: partial(self._ask_broker, n, request) for n in ids})
        if answer := await first_answer(attempts, _NEXT_AFTER_S, _ANSWER_S):
            self._last_broker, metadata = answer
            self._learn(cluster, metadata)
        return answer is not None

    async def _ask_addresses(self, cluster: ClusterMetadata, request: MetadataRequest) -> bool:
        hosts = self.hosts
        hosts = (hosts * _BOOTSTRAP_ATTEMPTS)[: max(len(hosts), _BOOTSTRAP_ATTEMPTS)]
        attempts = self._attempts(
            {object(): partial(self._ask_address, host, port, request) for host, port, _ in hosts}
        )
        if metadata := await first_answer(attempts, _NEXT_AFTER_S, CONNECT_S):
            self._learn(cluster, metadata)
        return metadata is not None

    def _attempts(
        self, asks: dict[Any, Callable[[], Coroutine[Any, Any, Any]]]
    ) -> Iterator[_Attempt]:
        def start(target: object) -> asyncio.Task[Any]:
            task = self._asking[target] = asyncio.create_task(asks[target]())
            task.add_done_callback(
                lambda _: self._asking.get(target) is task and self._asking.pop(target)
            )
            return task

        # One that still owes an answer comes last.
        return (partial(start, each) for each in sorted(asks, key=self._asking.__contains__))

    async def _ask_broker(self, node_id: int, request: MetadataRequest) -> tuple[int, Any] | None:
        connection = await self._get_conn(node_id, group=_METADATA)
        metadata = await _ask(connection, request) if connection else None
        return (node_id, metadata) if metadata else None

    async def _ask_address(self, host: str, port: int, request: MetadataRequest) -> Any:
        if (connection := await self._connect(host, port)) is None:
            return None
        try:
            return await _ask(connection, request)
        finally:
            connection.close()

    def _learn(self, cluster: ClusterMetadata, metadata: Any) -> None:
        cluster.update_metadata(metadata)
        self.answered_at = time.monotonic()
        self._drop_unlisted()


def _request(topics: set[str] | None) -> MetadataRequest:
    # A topic that a broker made for us would have the wrong partitions and settings.
    names = None if topics is None else list(topics)
    return MetadataRequest(names, allow_auto_topic_creation=False)


async def _ask(connection: AIOKafkaConnection, request: MetadataRequest) -> Any:
    try:
        async with asyncio.timeout(_ANSWER_S):
            metadata = await connection.send(request)
    except (OSError, KafkaError):
        abort(connection)
        return None
    return metadata if metadata.brokers else None
