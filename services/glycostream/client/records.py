"""Events as Kafka records."""

from collections.abc import Iterable
from typing import Final

from glycostream_schemas import Event, topics

KafkaRecord = tuple[str, str | None, bytes]  # The topic without its prefix, the key, the value.

# Intake merges the topics by the millisecond at which the broker took each record.
BETWEEN_WAVES_S: Final = 0.002


def record_for(event: Event) -> KafkaRecord:
    """Address an event. The key keeps one patient's events of one topic in order."""
    payload = event.model_dump_json(exclude_none=True).encode()
    return event.topic, event.patient_id, payload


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
