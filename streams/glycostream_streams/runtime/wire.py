"""Fetch and Produce requests that are encoded with `struct`, a partition to a call.

aiokafka makes several Python calls for every field, and live traffic needs a request or two for
each reading. Only the newest version that aiokafka speaks is done here. An older broker gets
aiokafka's own encoding, and the answers have the same shape either way.
"""

from collections.abc import Callable, Sequence
from io import BytesIO
from struct import Struct
from typing import Any, Final, NamedTuple

from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.produce import ProduceRequest

_FETCH, _FETCH_VERSION = 1, 11
_PRODUCE, _PRODUCE_VERSION = 0, 7

_INT16: Final = Struct(">h")
_INT32: Final = Struct(">i")
_TWO_INT32: Final = Struct(">ii")
_HEADER: Final = Struct(">hhi")  # API key, version, correlation id.
# Replica, longest wait, fewest and most bytes, isolation, session and its epoch, topics.
_FETCH_START: Final = Struct(">iiiibiii")
_FETCH_PARTITION: Final = Struct(">iiqqi")  # Number, leader's epoch, offset, log start, most bytes.
_NO_RACK: Final = bytes(2)
_FETCHED_START: Final = Struct(">ihii")  # Throttle time, error, session, topics.
# Number, error, high watermark, last stable offset, log start, aborted transactions.
_FETCHED_PARTITION: Final = Struct(">ihqqqi")
_ABORTED: Final = Struct(">qq")  # Producer, first offset.
_PRODUCE_START: Final = Struct(">hhii")  # No transaction, acks, timeout, topics.
_PRODUCED_PARTITION: Final = Struct(">ihqqq")  # Number, error, offset, timestamp, log start.


class BrokerAnswer(NamedTuple):
    """For each topic, rows that start with a partition and its error code, as aiokafka's do.

    A fetch's rows end with the record batches. The other fields are read for a fetch only.
    """

    topics: list[tuple[str, list[tuple[Any, ...]]]]
    throttle_time_ms: int = 0
    error_code: int = 0
    session_id: int = 0


class Fetch(FetchRequest):
    """A fetch. Set `session` to make it an incremental one, where the broker has those."""

    # The id, the epoch, and by topic the partitions to forget.
    session: tuple[int, int, Sequence[tuple[str, Sequence[int]]]] = (0, -1, ())

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        """Encode for a broker that speaks these versions."""
        if not _speaks(versions, _FETCH, _FETCH_VERSION):
            request = super().prepare(versions)
            request.session_id, request.session_epoch, request.forgotten_topics_data = self.session
            return request
        session_id, epoch, forgotten = self.session
        limits = self._max_wait_ms, self._min_bytes, self._max_bytes, self._isolation_level
        parts = [_FETCH_START.pack(-1, *limits, session_id, epoch, len(self._topics))]
        pack = _FETCH_PARTITION.pack
        for topic, rows in self._topics:
            parts += (_string(topic), _INT32.pack(len(rows)))
            parts += [pack(number, -1, offset, -1, most) for number, offset, most in rows]
        parts.append(_INT32.pack(len(forgotten)))
        for topic, numbers in forgotten:
            parts += (_string(topic), *map(_INT32.pack, (len(numbers), *numbers)))
        parts.append(_NO_RACK)
        return _EncodedRequest(_FETCH, _FETCH_VERSION, parts, _fetched)


class Produce(ProduceRequest):
    """Record batches to append, outside any transaction."""

    def __init__(self, timeout_ms: int, topics: list[tuple[str, list[tuple[int, Any]]]]) -> None:
        super().__init__(None, -1, timeout_ms, topics)  # -1: wait for all replicas in sync.

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        """Encode for a broker that speaks these versions."""
        if not _speaks(versions, _PRODUCE, _PRODUCE_VERSION):
            return super().prepare(versions)
        parts = [_PRODUCE_START.pack(-1, self._required_acks, self._timeout, len(self._topics))]
        for topic, rows in self._topics:
            parts += (_string(topic), _INT32.pack(len(rows)))
            for number, batch in rows:
                parts += (_TWO_INT32.pack(number, len(batch)), batch)
        return _EncodedRequest(_PRODUCE, _PRODUCE_VERSION, parts, _produced)


class _EncodedHeader(NamedTuple):
    correlation_id: int
    data: bytes = b""

    def encode(self) -> bytes:
        return self.data


class _EncodedRequest:
    """What aiokafka's connection needs of a request, and of its answer's type."""

    def __init__(
        self, key: int, version: int, parts: list[bytes], read: Callable[[bytes, int], BrokerAnswer]
    ) -> None:
        self._key, self._version, self._parts, self._read = key, version, parts, read

    @property
    def RESPONSE_TYPE(self) -> "_EncodedRequest":
        return self

    def build_request_header(self, correlation_id: int, client_id: str) -> _EncodedHeader:
        start = _HEADER.pack(self._key, self._version, correlation_id)
        return _EncodedHeader(correlation_id, b"".join([start, _string(client_id), *self._parts]))

    def encode(self) -> bytes:
        return b""  # The header has it all, which saves a copy of every batch.

    def parse_response_header(self, frame: BytesIO) -> _EncodedHeader:
        return _EncodedHeader(*_INT32.unpack(frame.read(_INT32.size)))

    def decode(self, frame: BytesIO) -> BrokerAnswer:
        return self._read(frame.getvalue(), frame.tell())


def _speaks(versions: dict[int, tuple[int, int]], key: int, version: int) -> bool:
    oldest, newest = versions.get(key, (0, 0))
    return oldest <= version <= newest


def _string(text: str) -> bytes:
    data = text.encode()
    return _INT16.pack(len(data)) + data


def _topic_at(data: bytes, at: int) -> tuple[str, int, int]:
    """Give a topic's name, its count of partitions, and where the first of those starts."""
    end = at + _INT16.size + _INT16.unpack_from(data, at)[0]
    return data[at + _INT16.size : end].decode(), _INT32.unpack_from(data, end)[0], end + 4


def _fetched(data: bytes, at: int) -> BrokerAnswer:
    topics = []
    throttle_ms, error, session_id, topic_count = _FETCHED_START.unpack_from(data, at)
    at += _FETCHED_START.size
    for _ in range(topic_count):
        name, count, at = _topic_at(data, at)
        rows: list[tuple[Any, ...]] = []
        for _ in range(count):
            number, code, high, stable, first, aborts = _FETCHED_PARTITION.unpack_from(data, at)
            at += _FETCHED_PARTITION.size
            aborted: list[tuple[int, int]] | None = None if aborts < 0 else []
            if aborts > 0:
                start, at = at, at + aborts * _ABORTED.size
                aborted = list(_ABORTED.iter_unpack(data[start:at]))
            replica, size = _TWO_INT32.unpack_from(data, at)
            at += _TWO_INT32.size
            batches = None
            if size >= 0:
                batches, at = data[at : at + size], at + size
            rows.append((number, code, high, stable, first, aborted, replica, batches))
        topics.append((name, rows))
    return BrokerAnswer(topics, throttle_ms, error, session_id)


def _produced(data: bytes, at: int) -> BrokerAnswer:
    topics = []
    (topic_count,) = _INT32.unpack_from(data, at)
    at += _INT32.size
    for _ in range(topic_count):
        name, count, start = _topic_at(data, at)
        at = start + count * _PRODUCED_PARTITION.size
        topics.append((name, list(_PRODUCED_PARTITION.iter_unpack(data[start:at]))))
    return BrokerAnswer(topics)
