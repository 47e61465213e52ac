"""Makes the requests of an idempotent producer. The Publisher says when, and retries.

aiokafka's own producer takes several tasks, futures and timers for each batch, which is most of
what a live reading would cost.
"""

from collections.abc import Sequence
from typing import Final

from aiokafka import TopicPartition, errors
from aiokafka.protocol.transaction import InitProducerIdRequest

from glycostream_streams.runtime.clients import new_client
from glycostream_streams.runtime.failover import FailoverClient
from glycostream_streams.runtime.kafka import tls_context
from glycostream_streams.runtime.send_queue import NO_PRODUCER_ID, ProducerId, SendQueue
from glycostream_streams.runtime.wire import Produce
from glycostream_streams.settings import KafkaSettings

_REQUEST_TIMEOUT_MS: Final = 15_000
_APPENDED: Final = (errors.NoError.errno, errors.DuplicateSequenceNumber.errno)

SendErrors = dict[SendQueue, Exception]


class BatchProducer:
    """Methods give the error of each queue that failed, and raise one that is common to all."""

    def __init__(self, settings: KafkaSettings) -> None:
        tls_context(settings)  # A wrong file is refused now: a send would retry for ever.
        self._settings = settings
        self._client: FailoverClient | None = None
        self._id: ProducerId | None = None

    @property
    def has_connected(self) -> bool:
        """Whether a broker has ever answered."""
        return self._client is not None

    def leader_of(self, place: TopicPartition) -> int | None:
        """Give the broker that leads a partition, if one is known."""
        return self._client.leader_of(place) if self._client else None

    async def find_leaders(self, queues: Sequence[SendQueue]) -> SendErrors:
        """Connect if need be, and ask who leads these queues' partitions."""
        if self._client is None:
            self._client = await new_client(self._settings, _REQUEST_TIMEOUT_MS)
        client = self._client
        for queue in queues:
            client.add_topic(queue.place.topic)
        await client.force_metadata_update()
        return {
            queue: _why_no_leader(client, queue.place)
            for queue in queues
            if client.leader_of(queue.place) is None
        }

    async def send(self, leader: int, queues: Sequence[SendQueue]) -> SendErrors:
        """Send each queue's next batch, in one request."""
        assert self._client is not None
        for queue in queues:
            self._spoil(queue.refresh())
        try:
            if self._id is None:
                self._id = await _new_id(self._client, leader)
            by_topic: dict[str, list[tuple[int, bytearray]]] = {}
            for queue in queues:
                topic, partition = queue.place
                by_topic.setdefault(topic, []).append((partition, queue.batch(self._id)))
            request = Produce(_REQUEST_TIMEOUT_MS, list(by_topic.items()))
            answer = await self._client.send(leader, request)
        except errors.KafkaError:
            self._client.force_metadata_update()
            raise
        codes = {(topic, row[0]): row[1] for topic, rows in answer.topics for row in rows}
        failed: SendErrors = {}
        for queue in queues:
            if (code := codes.get(queue.place, errors.UnknownError.errno)) not in _APPENDED:
                error = failed[queue] = errors.for_code(code)()
                if error.invalid_metadata:
                    self._client.force_metadata_update()
                if not error.retriable:
                    self._spoil(queue.abandon_batch())
        return failed

    async def close(self) -> None:
        """Disconnect."""
        if self._client is not None:
            await self._client.close()

    def _spoil(self, producer: ProducerId | None) -> None:
        if producer == self._id:
            self._id = None


async def _new_id(client: FailoverClient, broker: int) -> ProducerId:
    answer = await client.send(broker, InitProducerIdRequest(None, _REQUEST_TIMEOUT_MS))
    error = errors.for_code(answer.error_code)
    if error is errors.UnknownError:
        return NO_PRODUCER_ID  # Tansu gives this client none. Repeats are harmless anyway.
    if error is not errors.NoError:
        raise error()
    return ProducerId(answer.producer_id, answer.producer_epoch)


def _why_no_leader(client: FailoverClient, place: TopicPartition) -> Exception:
    error: Exception = errors.LeaderNotAvailableError()
    if place.topic in client.cluster.unauthorized_topics:
        error = errors.TopicAuthorizationFailedError()
    elif place.partition not in (client.cluster.partitions_for_topic(place.topic) or ()):
        error = errors.UnknownTopicOrPartitionError()
    return error
