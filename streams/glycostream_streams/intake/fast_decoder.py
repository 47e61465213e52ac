"""Reads the three commonest events, plainly written, several times faster than pydantic does.

It never rejects: whatever it is not sure of goes to `read_event`, which alone defines the
contract. A property test holds the two to the same entries.
"""

import re
from datetime import datetime
from typing import Annotated, Final, Literal

import msgspec

from glycostream_schemas import units
from glycostream_schemas.parsing import MAX_AHEAD_S, MAX_EVENT_BYTES
from glycostream_streams.timeline import Entry, epoch_ms

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=256)]
_Rate = Annotated[float, msgspec.Meta(ge=0, le=10)]


class _PlainEvent(
    msgspec.Struct, tag_field="type", forbid_unknown_fields=True, kw_only=True, gc=False
):
    patient_id: _Name
    at: str
    event_id: _Name | None = None
    source: _Name | None = None
    schema_version: Literal[1] = 1


class _PlainGlucose(_PlainEvent, tag="glucose"):
    value: float
    unit: units.Unit
    sensor_id: _Name | None = None


class _PlainBasal(_PlainEvent, tag="basal"):
    units_per_hour: _Rate


class _PlainTempBasal(_PlainEvent, tag="temp_basal"):
    units_per_hour: _Rate
    duration_min: Annotated[float, msgspec.Meta(ge=0, le=1440)]


_decode: Final = msgspec.json.Decoder(_PlainGlucose | _PlainBasal | _PlainTempBasal).decode
_is_plain_time: Final = re.compile(
    r"20\d\d-\d\d-\d\dT[0-2]\d:\d\d:\d\d(?:\.\d{1,6})?(?:Z|[+-][01]\d:[0-5]\d)", re.ASCII
).fullmatch
_SURELY_IN_TIME_MS: Final = 1000 * (MAX_AHEAD_S - 1)


def plain_entry(payload: bytes, received_ms: int) -> Entry | None:
    """Give the entry for an ordinary reading or basal rate, and None for anything else."""
    try:
        event = _decode(payload) if len(payload) <= MAX_EVENT_BYTES else None
        if event is None or not _is_plain_time(event.at):
            return None
        at_ms = epoch_ms(datetime.fromisoformat(event.at))
    except (msgspec.DecodeError, ValueError, RecursionError):
        return None
    patient_id, event_id = event.patient_id, event.event_id
    is_plain_text = f"{patient_id}{event_id}{event.source}".isprintable()
    if not is_plain_text or patient_id.isspace() or at_ms - received_ms > _SURELY_IN_TIME_MS:
        return None
    if isinstance(event, _PlainBasal):
        detail = {"units_per_hour": event.units_per_hour}
        return Entry("basal", patient_id, at_ms, received_ms, event_id, None, detail)
    if isinstance(event, _PlainTempBasal):
        detail = {"units_per_hour": event.units_per_hour, "duration_min": event.duration_min}
        return Entry("temp_basal", patient_id, at_ms, received_ms, event_id, None, detail)
    mg_dl, sensor_id = units.to_mg_dl(event.value, event.unit), event.sensor_id
    if not units.ERROR_CODE_MAX_MG_DL < mg_dl <= units.SENSOR_MAX_MG_DL:
        return None
    if sensor_id is not None and not sensor_id.isprintable():
        return None
    entry = Entry("glucose", patient_id, at_ms, received_ms, event_id, mg_dl)
    entry.sensor, entry.is_sensor_id = sensor_id or event.source, sensor_id is not None
    entry.in_mmol = event.unit == "mmol/L"
    return entry
