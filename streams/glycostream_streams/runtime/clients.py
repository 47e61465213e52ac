"""The asynchronous Kafka clients that every service uses."""

import time
from collections.abc import Iterable
from typing import Any, Final

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, OffsetAndMetadata, TopicPartition

from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.kafka import aiokafka_options
from glycostream_streams.settings import KafkaSettings

_AWAY_S: Final = 6.0  # Three refreshes of the metadata.


class FailoverConsumer(AIOKafkaConsumer):
    """An aiokafka consumer that follows its partitions and its group to another broker."""

    def __init__(self, settings: KafkaSettings, **options: Any) -> None:
        super().__init__(**aiokafka_options(settings), **options)
        FailoverClient.adopt(self._client)

    @property
    def is_kafka_away(self) -> bool:
        """Whether no broker has answered for a while, also if there is nothing to read."""
        return bool(time.monotonic() - self._client.answered_at > _AWAY_S)

    async def commits(
        self, partitions: Iterable[TopicPartition]
    ) -> dict[TopicPartition, OffsetAndMetadata]:
        """Give the group's commits with their metadata, waiting for its coordinator."""
        return dict(await self._coordinator.fetch_committed_offsets(list(partitions)))


class FailoverProducer(AIOKafkaProducer):
    """An aiokafka producer that follows its partitions to another broker."""

    def __init__(self, settings: KafkaSettings, **options: Any) -> None:
        super().__init__(**aiokafka_options(settings), acks="all", **options)
        FailoverClient.adopt(self.client)


async def new_client(settings: KafkaSettings, request_timeout_ms: int) -> FailoverClient:
    """Connect a client for requests of one's own. Raises KafkaError if no broker answers."""
    client = FailoverClient(**aiokafka_options(settings), request_timeout_ms=request_timeout_ms)
    FailoverClient.adopt(client)
    try:
        await client.bootstrap()
    except BaseException:
        await client.close()
        raise
    return client
