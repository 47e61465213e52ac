"""Publishes events to Kafka and reads alerts from it."""

import logging
import threading
import time
import weakref
from collections import OrderedDict, deque
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any, Final, Self

from kafka import KafkaConsumer, KafkaProducer, OffsetAndMetadata, TopicPartition
from kafka.errors import KafkaError, UnknownTopicOrPartitionError
from pydantic import BaseModel, ValidationError

from glycostream_schemas import Alert, Event, InvalidEvent, parse_event, topics
from glycostream_streams.runtime.kafka import kafka_python_options
from glycostream_streams.settings import KafkaSettings

log = logging.getLogger(__name__)

_MAX_UNCONFIRMED: Final = 5_000
_REMEMBERED_IDS: Final = 100_000
_POLL_MS: Final = 500

EventLike = Event | Mapping[str, Any] | str | bytes
KafkaRecord = tuple[str, str | None, bytes]  # The topic without its prefix, the key, the value.


class KafkaUnavailable(ConnectionError):
    """Kafka did not answer in time, or refused. Sending the same events again is safe."""


def record_for(event: Event) -> KafkaRecord:
    """Address an event. The key keeps one patient's events of one topic in order."""
    payload = event.model_dump_json(exclude_none=True).encode()
    return topics.topic_for(event.type), event.patient_id, payload


@contextmanager
def _explained(settings: KafkaSettings, failed_to: str) -> Iterator[None]:
    try:
        yield
    except KafkaError as error:
        cause = type(error).__name__
        if isinstance(error, UnknownTopicOrPartitionError):
            cause = "the topic does not exist; run `glycostream setup` or check the topic prefix"
        raise KafkaUnavailable(
            f"Kafka at {settings.kafka_brokers} did not {failed_to}: {cause}"
        ) from error


class Producer:
    """Sends records and waits for every replica to have them. Not part of the public surface."""

    def __init__(self, settings: KafkaSettings, timeout_s: float = 30) -> None:
        self._settings = settings
        self._timeout_ms = max(2, round(timeout_s * 1000))
        self._lock = threading.Lock()
        self._producer: KafkaProducer | None = None

    def send(self, records: Iterable[KafkaRecord]) -> None:
        """Return once Kafka has every record, in bounded memory. Raises KafkaUnavailable."""
        unconfirmed: deque[Any] = deque()
        with _explained(self._settings, "confirm the events"):
            producer = self._connect()
            try:
                for topic, key, value in records:
                    name = self._settings.topic(topic)
                    unconfirmed.append(producer.send(name, value, key.encode() if key else None))
                    while unconfirmed and (
                        len(unconfirmed) > _MAX_UNCONFIRMED or unconfirmed[0].is_done
                    ):
                        unconfirmed.popleft().get(self._timeout_ms / 1000)
                for future in unconfirmed:
                    future.get(self._timeout_ms / 1000)
            except KafkaError:
                # What is still queued must not turn up later, behind the caller's back.
                self.close()
                raise

    def close(self) -> None:
        """Drop the connection. The next `send` makes a new one."""
        with self._lock:
            producer, self._producer = self._producer, None
        if producer is not None:
            with suppress(KafkaError):
                producer.close(timeout=0)

    def _connect(self) -> KafkaProducer:
        with self._lock:
            if self._producer is None:
                self._producer = KafkaProducer(
                    **kafka_python_options(self._settings)
                    | {
                        "acks": "all",
                        "linger_ms": 1,
                        "batch_size": 262_144,
                        "metrics_enabled": False,
                        "bootstrap_timeout_ms": self._timeout_ms,
                        "max_block_ms": self._timeout_ms,
                        "request_timeout_ms": self._timeout_ms // 2,
                        "delivery_timeout_ms": self._timeout_ms,
                    }
                )
            return self._producer


class Client:
    """A connection to one glycostream site, made on first use.

    `brokers` is "host:port,host:port". Whatever is not given, TLS and SASL included, comes from
    the GLYCOSTREAM_* environment variables. Several threads may publish through one client.
    """

    def __init__(
        self,
        brokers: str | KafkaSettings | None = None,
        *,
        topic_prefix: str | None = None,
        timeout_s: float = 30,
    ) -> None:
        if not timeout_s > 0:
            raise ValueError("timeout_s must be more than 0")
        given: dict[str, Any] = {}
        if isinstance(brokers, KafkaSettings):
            given = brokers.model_dump(include=set(KafkaSettings.model_fields))
        elif brokers is not None:
            given["kafka_brokers"] = brokers
        if topic_prefix is not None:
            given["topic_prefix"] = topic_prefix
        self._settings = KafkaSettings(**given)
        self._timeout_s = timeout_s
        self._producer = Producer(self._settings, timeout_s)
        self._readers: weakref.WeakSet[_AlertReader] = weakref.WeakSet()

    def publish(self, events: EventLike | Iterable[EventLike]) -> int:
        """Send one event or many, and return their number once Kafka has them all.

        An event is a model, a mapping or JSON text. If any is invalid, InvalidEvent names it and
        none is sent. After KafkaUnavailable some may have arrived; sending again is safe.
        """
        if isinstance(events, BaseModel | Mapping | str | bytes):
            events = [events]
        records = []
        for index, event in enumerate(events):
            try:
                # A model is checked too, because `model_copy` makes one without validation.
                given = event.model_dump(warnings=False) if isinstance(event, BaseModel) else event
                records.append(record_for(parse_event(given)))
            except InvalidEvent as error:
                raise InvalidEvent(f"event {index}: {error}; nothing was sent") from None
        if records:
            self._producer.send(records)
        return len(records)

    def alerts(
        self, group: str | None = None, *, from_beginning: bool = False, idle_s: float | None = None
    ) -> Generator[Alert, None, None]:
        """Yield each change to an alert, in order for each patient, without repeats.

        Without a `group`, reading starts now, or with `from_beginning` at the oldest alert kept.
        A group goes on where it stopped, and a new group starts at the oldest. An alert counts
        as handled when the next is asked for, so the one in hand at a crash comes again.

        Ends after `idle_s` without an alert, if given. Raises KafkaUnavailable when the broker
        stays away, so that silence always means that there is no alert.
        """
        reader = _AlertReader(self._settings, self._timeout_s, group, from_beginning)
        self._readers.add(reader)
        return reader.read(idle_s)

    def close(self) -> None:
        """Close the connections and end every `alerts` iterator."""
        self._producer.close()
        for reader in list(self._readers):
            reader.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _AlertReader:
    def __init__(
        self, settings: KafkaSettings, timeout_s: float, group: str | None, from_beginning: bool
    ) -> None:
        self._settings, self._timeout_s, self._group = settings, timeout_s, group
        self._timeout_ms = round(timeout_s * 1000)
        self._seen: OrderedDict[str, None] = OrderedDict()
        self._closed = False
        self._polling = threading.RLock()
        with _explained(settings, "serve the alerts"):
            self._consumer = KafkaConsumer(
                **kafka_python_options(settings)
                | {
                    "group_id": settings.topic(group) if group else None,
                    "enable_auto_commit": False,
                    "auto_offset_reset": "earliest",
                    # A topic made by the broker would have the wrong number of partitions.
                    "allow_auto_create_topics": False,
                    "session_timeout_ms": 10_000,
                    "metrics_enabled": False,
                    "bootstrap_timeout_ms": self._timeout_ms,
                }
            )
            try:
                self._take_position(settings.topic(topics.ALERTS), from_beginning)
            except BaseException:
                self.close()
                raise

    def _take_position(self, topic: str, from_beginning: bool) -> None:
        numbers = self._consumer.partitions_for_topic(topic)
        if not numbers:
            raise UnknownTopicOrPartitionError(topic)
        self._partitions = [TopicPartition(topic, number) for number in numbers]
        if self._group:
            self._consumer.subscribe([topic])
            return
        self._consumer.assign(self._partitions)
        if not from_beginning:
            ends = self._consumer.end_offsets(self._partitions, self._timeout_ms)
            for partition, offset in ends.items():
                self._consumer.seek(partition, offset)

    def read(self, idle_s: float | None) -> Generator[Alert, None, None]:
        active_at = heard_at = time.monotonic()
        try:
            while not self._closed:
                record = self._poll()
                now = time.monotonic()
                if record is not None:
                    if alert := self._new_alert(record):
                        yield alert
                    self._commit(record)
                    active_at = heard_at = time.monotonic()
                elif idle_s is not None and now - active_at >= idle_s:
                    if self._is_caught_up():
                        return
                elif now - heard_at >= self._timeout_s:
                    self._is_caught_up()
                    heard_at = now
        finally:
            self.close()

    def _poll(self) -> Any:
        # One at a time, so that a slow handler is not left holding another member's records.
        with self._polling, _explained(self._settings, "serve the alerts"):
            batches = {} if self._closed else self._consumer.poll(_POLL_MS, max_records=1)
        return next((records[0] for records in batches.values() if records), None)

    def _is_caught_up(self) -> bool:
        """Ask the broker, which also proves that it is there."""
        with self._polling, _explained(self._settings, "serve the alerts"):
            if self._closed:
                return True
            ends = self._consumer.end_offsets(self._partitions, self._timeout_ms)
            mine = self._consumer.assignment()
            return bool(mine) and all(
                (self._consumer.position(partition, self._timeout_ms) or 0) >= ends[partition]
                for partition in mine
            )

    def _new_alert(self, record: Any) -> Alert | None:
        try:
            alert = Alert.model_validate_json(record.value or b"")
        except ValidationError:
            log.error("%s:%d:%d is not an alert", record.topic, record.partition, record.offset)
            return None
        if alert.id in self._seen:
            return None
        self._seen[alert.id] = None
        if len(self._seen) > _REMEMBERED_IDS:
            self._seen.popitem(last=False)
        return alert

    def _commit(self, record: Any) -> None:
        handled = {
            TopicPartition(record.topic, record.partition): OffsetAndMetadata(record.offset + 1)
        }
        with self._polling:
            if self._group and not self._closed:
                try:
                    self._consumer.commit(handled, self._timeout_ms)
                except KafkaError as error:
                    log.warning("an alert may come again: %s", type(error).__name__)

    def close(self) -> None:
        was_closed, self._closed = self._closed, True
        if not was_closed:
            with self._polling, suppress(KafkaError):
                self._consumer.close(autocommit=False, timeout_ms=self._timeout_ms)
