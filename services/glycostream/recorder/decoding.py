"""Turns Kafka records into writes. What cannot be read is counted, and costs nothing else."""

import logging
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any, Final, NamedTuple, TypeVar

import msgspec
import orjson
from pydantic import BaseModel

from glycostream.database import explanations
from glycostream.recorder import metrics, output_statements
from glycostream.recorder.categories import HANDLERS
from glycostream.recorder.forecast_packing import decode_forecast
from glycostream_schemas import Alert, Explanation, Heartbeat, NightRisk, topics
from glycostream_schemas.parsing import MAX_AHEAD_S
from glycostream_streams import timeline
from glycostream_streams.paging_records import AlertReceipts, decode_paging_record
from glycostream_streams.runtime.topics import DELIVERIES

_OUTPUTS: Final[dict[str, tuple[type[Alert | NightRisk | Explanation], str]]] = {
    topics.ALERTS: (Alert, output_statements.ALERT),
    topics.NIGHTLY: (NightRisk, output_statements.NIGHT),
    topics.EXPLANATIONS: (Explanation, output_statements.EXPLANATION),
}
RECORDED_TOPICS: Final = (timeline.TOPIC, topics.FORECASTS, *_OUTPUTS, DELIVERIES)

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND: Final = timedelta(milliseconds=1)
# A forecast has its reading's time, which can be ahead of the reading's arrival.
_FORECAST_AHEAD: Final = timedelta(seconds=MAX_AHEAD_S)

Model = TypeVar("Model", bound=BaseModel)

log = logging.getLogger(__name__)


class ConsumedRecord(NamedTuple):
    """A Kafka record. The topic is named without the site's prefix."""

    topic: str
    partition: int
    offset: int
    value: bytes
    key: bytes = b""


class Write(NamedTuple):
    """One event or output. A merge has no statement, and is told by the `into` of its values."""

    statement: str | None
    values: dict[str, Any]
    patient_id: str  # Empty for the pager's status.
    arrived_at: datetime  # No later than the arrival of what it tells of; erasure goes by this.
    message: ConsumedRecord
    entry: timeline.Entry | None = None  # Under the id that it was sent for, even if merged.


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
        if message.topic == topics.FORECASTS:
            yield _forecast_write(message)
            return
        if message.topic == DELIVERIES:
            yield from _paging_writes(message)
            return
        if message.topic != timeline.TOPIC:
            yield _output_write(message)
            return
        entries = timeline.decode(message.value).entries
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        note_unreadable(message, error)
        return
    for entry in entries:
        try:
            if write := _entry_write(entry, message):
                yield write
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


def _forecast_write(message: ConsumedRecord) -> Write:
    forecast = decode_forecast(message.value)
    values = {"forecast": forecast, "is_merged": False}
    arrived_at = max(forecast.at, _EPOCH) - _FORECAST_AHEAD
    return Write(output_statements.FORECAST, values, forecast.patient_id, arrived_at, message)


def _output_write(message: ConsumedRecord) -> Write:
    model, statement = _OUTPUTS[message.topic]
    output = _parse(model, message.value)
    if isinstance(output, Explanation):
        stored = explanations.columns_of(output)
    else:
        stored = {"record": output.model_dump_json()}
    values = vars(output) | stored | {"is_merged": False}
    return Write(statement, values, output.patient_id, max(output.at, _EPOCH), message)


def _paging_writes(message: ConsumedRecord) -> Iterator[Write]:
    record = decode_paging_record(message.key, message.value or None)
    if record is None:
        return
    values = vars(record) | {"record": record.model_dump_json()}
    if not isinstance(record, AlertReceipts):
        yield Write(output_statements.PAGER_STATUS, values, "", record.at, message)
    elif record.receipts:
        at = min(receipt.first_accepted_at or receipt.at for receipt in record.receipts)
        yield Write(
            output_statements.PAGE_RECEIPTS, values | {"at": at}, record.patient_id, at, message
        )


def _entry_write(entry: timeline.Entry, message: ConsumedRecord) -> Write | None:
    if entry.merged_from:
        return None  # A worker's copy for the survivor of a merge. The original is recorded.
    if entry.type not in timeline.CATEGORIES:
        raise ValueError("unknown event type")
    received_at = _EPOCH + _MILLISECOND * entry.received_ms
    common = {
        "type": entry.type,
        "patient_id": entry.patient_id,
        "event_id": entry.event_id,
        "at": _EPOCH + _MILLISECOND * entry.at_ms,
    }
    if (handled := HANDLERS[timeline.CATEGORIES[entry.type]](entry, common)) is None:
        return None
    statement, own = handled
    values = common | own | {"received_at": received_at}
    return Write(statement, values, entry.patient_id, received_at, message, entry)
