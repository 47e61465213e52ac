"""Turns Kafka records into writes. What cannot be read is counted, and costs nothing else."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, Final, NamedTuple, TypeVar

import orjson
from pydantic import BaseModel

from glycostream.recorder import metrics, statements
from glycostream_schemas import (
    Alert,
    Explanation,
    Forecast,
    Heartbeat,
    NightRisk,
    Retraction,
    parse_event,
    topics,
)
from glycostream_schemas.parsing import MAX_AHEAD_S
from glycostream_streams import timeline

_OUTPUTS: Final[dict[str, tuple[type[Alert | Forecast | NightRisk | Explanation], str]]] = {
    topics.ALERTS: (Alert, statements.ALERT),
    topics.FORECASTS: (Forecast, statements.FORECAST),
    topics.NIGHTLY: (NightRisk, statements.NIGHT),
    topics.EXPLANATIONS: (Explanation, statements.EXPLANATION),
}
RECORDED_TOPICS: Final = (timeline.TOPIC, *_OUTPUTS)

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_AMOUNTS: Final = ("units", "units_per_hour", "carbs_g")

Model = TypeVar("Model", bound=BaseModel)

log = logging.getLogger(__name__)


class ConsumedRecord(NamedTuple):
    """A Kafka record. The topic is named without the site's prefix."""

    topic: str
    partition: int
    offset: int
    value: bytes


class Write(NamedTuple):
    """One event or output. An admission or a discharge needs no statement, only its entry."""

    statement: str | None
    values: dict[str, Any]
    patient_id: str
    arrived_at: datetime  # No later than the arrival of what it tells of; erasure goes by this.
    message: ConsumedRecord
    entry: timeline.Entry | None = None


def note_unreadable(message: ConsumedRecord, error: Exception) -> None:
    """Count a record that is passed over, and say where it is. The error may quote it."""
    metrics.UNREADABLE.labels(message.topic).inc()
    where = {"topic": message.topic, "partition": message.partition, "offset": message.offset}
    log.error(
        "Passed over a record that is damaged or from a later release",
        extra=where | {"error": type(error).__name__},
    )


def writes_for(message: ConsumedRecord) -> Iterator[Write]:
    """Give the writes that a record of a recorded topic asks for."""
    try:
        if message.topic != timeline.TOPIC:
            yield _output_write(message)
            return
        entries = timeline.decode(message.value).entries
    except ValueError as error:
        note_unreadable(message, error)
        return
    for entry in entries:
        try:
            yield from _entry_writes(entry, message)
        except (ValueError, OverflowError) as error:
            note_unreadable(message, error)


def heartbeat_in(message: ConsumedRecord) -> Heartbeat | None:
    """Read a heartbeat."""
    try:
        heartbeat = _parse(Heartbeat, message.value)
        if not 0 <= heartbeat.partition < heartbeat.partitions:
            raise ValueError("no such partition")
    except ValueError as error:
        note_unreadable(message, error)
        return None
    return heartbeat


def _parse(model: type[Model], payload: bytes) -> Model:
    orjson.loads(payload)  # Unlike pydantic it refuses NaN and infinity, which would break views.
    return model.model_validate_json(payload, strict=True)


def _output_write(message: ConsumedRecord) -> Write:
    model, statement = _OUTPUTS[message.topic]
    output = _parse(model, message.value)
    # A forecast has its reading's time, which can be ahead of the reading's arrival.
    ahead = timedelta(seconds=MAX_AHEAD_S if model is Forecast else 0)
    values = vars(output) | {"record": output.model_dump_json()}
    return Write(statement, values, output.patient_id, max(output.at, _EPOCH) - ahead, message)


def _entry_writes(entry: timeline.Entry, message: ConsumedRecord) -> Iterator[Write]:
    if entry.type == "acknowledge":
        return  # The alert's own change says who acknowledged, and only if it counted.
    received_at = _EPOCH + timedelta(milliseconds=entry.received_ms)
    values: dict[str, Any] = {
        "type": entry.type,
        "patient_id": entry.patient_id,
        "event_id": entry.event_id,
        "at": _EPOCH + timedelta(milliseconds=entry.at_ms),
    }
    statement: str | None
    if entry.type == "glucose":
        statement, own = statements.READING, {"mg_dl": entry.mg_dl}
    else:
        statement, own = _statement_for((entry.detail or {}) | values)
    values |= own | {"received_at": received_at}
    yield Write(statement, values, entry.patient_id, received_at, message, entry)


def _statement_for(fields: dict[str, Any]) -> tuple[str | None, dict[str, Any]]:
    event = parse_event(fields)
    if isinstance(event, Retraction):
        return statements.RETRACTION, {"retracts": event.retracts}
    if event.type in ("admission", "discharge"):
        return None, {}
    if event.type == "sensor_error":
        return statements.SENSOR_ERROR, {}
    own = vars(event)
    return statements.DOSE, {
        "amount": next((own[name] for name in _AMOUNTS if name in own), None),
        "duration_min": own.get("duration_min"),
        "route": own.get("route"),
    }
