"""Events as Kafka records."""

from collections.abc import Iterable
from typing import Final, NamedTuple

from glycostream_schemas import Event, Rejection, topics

# Intake merges the topics by the millisecond at which the broker took each record.
BETWEEN_WAVES_S: Final = 0.002


class KafkaRecord(NamedTuple):
    """A record to publish."""

    topic: str  # Without the site's prefix.
    key: str | None
    value: bytes
    flags: tuple[str, ...] = ()  # The names of headers, which need no value.

    @property
    def headers(self) -> list[tuple[str, bytes]]:
        return [(name, b"1") for name in self.flags]


def record_for_rejection(rejection: Rejection) -> KafkaRecord:
    """Address a record of `events.rejected`."""
    return KafkaRecord(topics.REJECTED, None, rejection.model_dump_json().encode())


def record_for(event: Event, *flags: str) -> KafkaRecord:
    """Address an event. The key keeps one patient's events of one topic in order."""
    payload = event.model_dump_json(exclude_none=True).encode()
    return KafkaRecord(event.topic, event.patient_id, payload, flags)


def in_waves(records: Iterable[KafkaRecord]) -> list[list[KafkaRecord]]:
    """Group records so that, sent one group after another, each patient's stay keeps its order.

    Topics are independent, so a low sent along with its readmission could otherwise arrive
    first, and be passed over as that of a discharged patient.
    """
    waves: list[list[KafkaRecord]] = []
    last: dict[str | None, tuple[int, bool]] = {}
    for record in records:
        about_stay = record[0] == topics.PATIENT_EVENTS
        number, was_about_stay = last.get(record[1], (0, about_stay))
        number += about_stay != was_about_stay
        last[record[1]] = number, about_stay
        if number == len(waves):
            waves.append([])
        waves[number].append(record)
    return waves
