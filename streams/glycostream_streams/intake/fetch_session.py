"""Kafka's incremental fetches (KIP-227), which aiokafka lacks. It does no I/O.

The broker remembers each partition's offset, so a request names only those that have moved, and an
answer only those with news. A fetch then costs the same however many partitions are quiet.
"""

import random
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, Final

from aiokafka import TopicPartition

from glycostream_streams.runtime.wire import Fetch

READ_COMMITTED: Final = 1

_ANSWER_BYTES: Final = 16 * 1024 * 1024
_LAST_EPOCH: Final = 2**31 - 1


class FetchSession:
    """What one broker has been told. With a broker that keeps no session, each fetch is full."""

    def __init__(self, partition_bytes: int) -> None:
        self.offsets: dict[TopicPartition, int] = {}
        self._partition_bytes = partition_bytes
        self._id = self._epoch = 0

    @property
    def is_open(self) -> bool:
        """Whether the broker remembers `offsets`. If not, the next request must name them all."""
        return self._epoch > 0

    def request(self, changes: Mapping[TopicPartition, int | None], wait_ms: int) -> Fetch:
        """Build the next request. An offset of None takes that partition out of the session."""
        if not self.is_open:
            self.offsets = {}
            # Only the first partition with records may give a batch that is over the size limit.
            # In a session the broker takes them in turn.
            changes = dict(random.sample(list(changes.items()), len(changes)))
        moved, forgotten = defaultdict(list), defaultdict(list)
        for partition, offset in changes.items():
            if offset == self.offsets.get(partition):
                continue
            if offset is None:
                del self.offsets[partition]
                forgotten[partition.topic].append(partition.partition)
            else:
                self.offsets[partition] = offset
                moved[partition.topic].append((partition.partition, offset, self._partition_bytes))
        request = Fetch(wait_ms, 1, _ANSWER_BYTES, READ_COMMITTED, list(moved.items()))
        request.session = (self._id, self._epoch, list(forgotten.items()))
        return request

    def accept(self, answer: Any) -> bool:
        """Follow the broker's answer, and say whether it speaks for the partitions."""
        if getattr(answer, "error_code", 0):  # The broker has restarted, or dropped the session.
            self._id = self._epoch = 0
            return False
        self._id = getattr(answer, "session_id", 0)
        self._epoch = self._epoch % _LAST_EPOCH + 1 if self._id else 0
        # A client over its quota gets an empty answer, whatever the partitions hold.
        return bool(answer.topics) or not answer.throttle_time_ms

    def abandon(self) -> None:
        """Start again with the next request, which also closes this session at the broker."""
        self._epoch = 0
