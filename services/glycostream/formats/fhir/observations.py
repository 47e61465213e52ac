"""Maps an Observation to a reading, a sensor error or a retraction."""

import hashlib
import re
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Final, NamedTuple

from pydantic import TypeAdapter, ValidationError

from glycostream.formats.fhir.elements import (
    child,
    codes,
    identifier_in,
    identifier_of,
    items,
    patient_in,
    text,
)
from glycostream_schemas import Event, Glucose, InvalidEvent, parse_event
from glycostream_schemas.fields import Time
from glycostream_streams.timeline import epoch_ms

READING_CODES: Final = ("99504-3", "105272-9")

_WITHDRAWN: Final = ("entered-in-error", "cancelled")
_OFF_SCALE: Final = {
    "negative-infinity": "LOW",
    "positive-infinity": "HIGH",
    "<": "LOW",
    ">": "HIGH",
    "low": "LOW",
    "high": "HIGH",
}
# Some sensors stop at 70 or at 200. Beyond such a limit is not yet an urgent low or a high.
_LOW_AT_MOST_MG_DL: Final = 56
_HIGH_AT_LEAST_MG_DL: Final = 250
_OUR_ID: Final = re.compile(r"[0-9a-f]{32}")
_TIME: Final[TypeAdapter[datetime]] = TypeAdapter(Time)


class ResourceOutcome(NamedTuple):
    """What became of one resource: it has an event, or was skipped, or has a problem."""

    event: Event | None = None
    resource_id: str | None = None
    skipped: str | None = None
    problem: str | None = None  # It never quotes the resource.
    patient_id: str | None = None


def outcome_of(
    observation: Mapping[str, Any],
    default_patient: str | None = None,
    patients: Mapping[str, str] | None = None,
    *,
    condition: str | None = None,
    own_id: str | None = None,
) -> ResourceOutcome:
    """Map an Observation. `condition` is a conditional create's, and `own_id` an update's."""
    if not set(codes(observation.get("code"))) & set(READING_CODES):
        if "effectivePeriod" in observation:
            return ResourceOutcome(skipped="a summary, not a reading: it is not kept")
        return ResourceOutcome(problem=f"code: a CGM reading is LOINC {' or '.join(READING_CODES)}")
    patient_id = default_patient
    try:
        if "subject" in observation or patient_id is None:
            patient_id = patient_in(observation.get("subject"), patients or {})
        at = _time(observation)
        resource_id = _identity(observation, patient_id, at, condition, own_id)
        common = {"patient_id": patient_id, "at": at, "source": "fhir"}
        if observation.get("status") in _WITHDRAWN:
            event = parse_event(common | {"type": "retraction", "retracts": resource_id})
        else:
            event = _reading(observation, common | {"event_id": resource_id})
        return ResourceOutcome(event, resource_id)
    except InvalidEvent as error:
        return ResourceOutcome(problem=str(error), patient_id=patient_id and patient_id[:256])


def _time(observation: Mapping[str, Any]) -> datetime:
    written = observation.get("effectiveDateTime") or observation.get("effectiveInstant")
    try:
        return _TIME.validate_python(written or child(observation, "effectivePeriod", "start"))
    except ValidationError:
        raise InvalidEvent(
            "effectiveDateTime: must be a time with an offset, like 2025-03-01T20:00:00+01:00"
        ) from None


def _identity(
    observation: Mapping[str, Any],
    patient_id: str,
    at: datetime,
    condition: str | None,
    own_id: str | None,
) -> str:
    """A created resource's `id` is ignored: senders number them afresh in each bundle.

    The result is the `event_id`, so a change here would break the correction of earlier readings.
    """
    if own_id and _OUR_ID.fullmatch(own_id):
        return own_id
    if identifier := identifier_of(observation) or identifier_in(condition or ""):
        name = "|".join(identifier)
    else:
        name = f"id {own_id}" if own_id else f"at {epoch_ms(at)}"
    return hashlib.blake2b(f"{patient_id}\0{name}".encode(), digest_size=16).hexdigest()


def _reading(observation: Mapping[str, Any], common: dict[str, Any]) -> Event:
    glucose = common | {"type": "glucose"}
    quantity = observation.get("valueQuantity")
    if (value := child(quantity, "value")) is not None:
        unit = text(quantity, "code") or text(quantity, "unit") or None
        event = parse_event(glucose | {"value": value, "unit": unit})
        comparator = child(quantity, "comparator")
        return parse_event(glucose | _beyond(event, comparator)) if comparator else event
    absent = codes(observation.get("dataAbsentReason"))
    marks = [code for concept in items(observation, "interpretation") for code in codes(concept)]
    for mark in (*absent, *marks, text(observation, "valueString").lower()):
        if mark in _OFF_SCALE:
            return parse_event(glucose | {"value": _OFF_SCALE[mark]})
    if "dataAbsentReason" not in observation:
        raise InvalidEvent("valueQuantity.value: Field required, or else dataAbsentReason")
    return parse_event(common | {"type": "sensor_error", "code": absent[0] if absent else None})


def _beyond(limit: Event, comparator: Any) -> dict[str, Any]:
    mg_dl = (limit.mg_dl if isinstance(limit, Glucose) else None) or 0
    if comparator in ("<", "<="):
        value = "LOW" if mg_dl <= _LOW_AT_MOST_MG_DL else mg_dl - 1
    elif comparator in (">", ">="):
        value = "HIGH" if mg_dl >= _HIGH_AT_LEAST_MG_DL else mg_dl + 1
    else:
        raise InvalidEvent("valueQuantity.comparator: must be <, <=, >= or >")
    return {"value": value, "unit": "mg/dL"}
