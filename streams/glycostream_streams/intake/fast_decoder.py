"""Reads plainly written readings, pump events and meals, several times faster than pydantic does.

It never rejects: whatever it is not sure of goes to `read_event`, which alone defines the
contract. A property test holds the two to the same entries.
"""

from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Annotated, Final, Literal, get_args

import msgspec

from glycostream_schemas import units
from glycostream_schemas.events.pump import Route
from glycostream_schemas.fields import FIRST_YEAR, LAST_YEAR
from glycostream_schemas.parsing import MAX_AHEAD_S, MAX_EVENT_BYTES
from glycostream_streams.timeline import Entry

_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=256)]
_Rate = Annotated[float, msgspec.Meta(ge=0, le=50)]
_Minutes = Annotated[float, msgspec.Meta(ge=0, le=1440)]


class _PlainEvent(
    msgspec.Struct, tag_field="type", forbid_unknown_fields=True, kw_only=True, gc=False
):
    patient_id: _Name
    at: Annotated[str, msgspec.Meta(max_length=35)]
    event_id: _Name | None = None
    source: _Name | None = None
    schema_version: Literal[1] = 1


class _PlainGlucose(_PlainEvent, tag="glucose"):
    value: float
    unit: units.Unit
    sensor_id: _Name | None = None


# These have the contract's fields in the contract's order, which is that of an entry's detail.
class _PlainBasal(_PlainEvent, tag="basal"):
    units_per_hour: _Rate
    route: Route | None = None


class _PlainTempBasal(_PlainEvent, tag="temp_basal"):
    units_per_hour: _Rate
    duration_min: Annotated[float, msgspec.Meta(ge=0, le=4320)]
    percent: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None
    route: Route | None = None


class _PlainBolus(_PlainEvent, tag="bolus"):
    units: Annotated[float, msgspec.Meta(ge=0, le=250)]
    duration_min: _Minutes | None = None
    route: Route | None = "subcutaneous"
    insulin_type: None = None


class _PlainMeal(_PlainEvent, tag="meal"):
    carbs_g: Annotated[float, msgspec.Meta(ge=0, le=1000)] | None = None
    duration_min: _Minutes | None = None


class _PlainSuspend(_PlainEvent, tag="suspend"):
    pass


class _PlainResume(_PlainEvent, tag="resume"):
    pass


_PlainDose = _PlainBasal | _PlainTempBasal | _PlainBolus | _PlainMeal | _PlainSuspend | _PlainResume
_TYPE_AND_DETAIL: Final = {
    dose: (
        dose.__struct_config__.tag,
        [name for name in dose.__struct_fields__ if name not in _PlainEvent.__struct_fields__],
    )
    for dose in get_args(_PlainDose)
}
_decode: Final = msgspec.json.Decoder(_PlainGlucose | _PlainDose).decode
# msgspec's own times are no substitute: it rounds the digits that pydantic cuts off.
_DIGITS_TO_ZERO: Final = bytes.maketrans(b"123456789", b"000000000")
_TIME_SHAPES: Final = frozenset(
    b"0000-00-00T00:00:00" + fraction + offset
    for fraction in (b"", *(b"." + b"0" * digits for digits in range(1, 10)))
    for offset in (b"Z", b"+00:00", b"-00:00")
)
_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND: Final = timedelta(milliseconds=1)
_SURELY_IN_TIME_MS: Final = 1000 * (MAX_AHEAD_S - 1)


# Devices stamp whole seconds, so the busier a site is, the more of its events share a time.
@lru_cache(maxsize=4096)
def _plain_time_ms(text: str) -> int:
    if text.encode().translate(_DIGITS_TO_ZERO) not in _TIME_SHAPES:
        raise ValueError("not plainly written")
    moment = datetime.fromisoformat(text)
    # Python, unlike the contract, takes an offset of 60 minutes and, from 3.14, the hour 24.
    is_loose = (text[-2] > "5" and text[-1] != "Z") or text[11:13] == "24"
    if is_loose or not FIRST_YEAR <= moment.year <= LAST_YEAR:
        raise ValueError("out of range")
    return (moment - _EPOCH) // _MILLISECOND


def plain_entry(
    payload: bytes, received_ms: int, origin: int = -1, offset: int = -1
) -> Entry | None:
    """Give the entry for an ordinary event of these kinds, and None for anything else."""
    if len(payload) > MAX_EVENT_BYTES:
        return None
    try:
        event = _decode(payload)
        at_ms = _plain_time_ms(event.at)
    except Exception:  # `read_event` names the cause.
        return None
    patient_id, event_id, source = event.patient_id, event.event_id, event.source
    if (
        at_ms - received_ms > _SURELY_IN_TIME_MS
        or patient_id.isspace()
        or not patient_id.isprintable()
        or (event_id and not event_id.isprintable())
        or (source and not source.isprintable())
    ):
        return None
    if type(event) is not _PlainGlucose:
        kind, names = _TYPE_AND_DETAIL[type(event)]
        detail = {}
        for name in names:
            if (value := getattr(event, name)) is not None:
                detail[name] = value
        return Entry(kind, patient_id, at_ms, received_ms, event_id, None, detail, origin, offset)
    entry = Entry(
        "glucose",
        patient_id,
        at_ms,
        received_ms,
        event_id,
        event.value,
        None,
        origin,
        offset,
        source,
    )
    mg_dl = event.value
    if event.unit != "mg/dL":
        entry.mg_dl = mg_dl = units.to_mg_dl(mg_dl, event.unit)
        entry.in_mmol = True
    if sensor_id := event.sensor_id:
        if not sensor_id.isprintable():
            return None
        entry.sensor, entry.is_sensor_id = sensor_id, True
    return entry if units.ERROR_CODE_MAX_MG_DL < mg_dl <= units.SENSOR_MAX_MG_DL else None
