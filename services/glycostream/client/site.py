"""The public client."""

import time
import weakref
from collections.abc import Generator, Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel

from glycostream.client.alerts import AlertReader
from glycostream.client.producer import Producer
from glycostream.client.records import BETWEEN_WAVES_S, in_waves, record_for
from glycostream_schemas import Alert, Event, InvalidEvent, parse_event
from glycostream_streams.settings import KafkaSettings

EventLike = Event | Mapping[str, Any] | str | bytes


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
        self._readers: weakref.WeakSet[AlertReader] = weakref.WeakSet()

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
        for number, wave in enumerate(in_waves(records)):
            if number:
                time.sleep(BETWEEN_WAVES_S)
            self._producer.send(wave)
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
        reader = AlertReader(self._settings, self._timeout_s, group, from_beginning)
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
