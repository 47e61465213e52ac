"""Turns a payload into an event, or says why it is not one."""

from collections.abc import Mapping
from typing import Any, Final

from pydantic import TypeAdapter, ValidationError
from pydantic_core import ErrorDetails

from glycostream_schemas.events import Event

MAX_EVENT_BYTES: Final = 65_536
MAX_AHEAD_S: Final = 600

_EVENT: Final[TypeAdapter[Event]] = TypeAdapter(Event)


class InvalidEvent(ValueError):
    """A payload breaks the contract. The message names the cause and quotes no patient data."""


def parse_event(payload: bytes | str | Mapping[str, Any]) -> Event:
    """Validate JSON text, or a mapping, as an event. Raises InvalidEvent."""
    try:
        if not isinstance(payload, bytes | str):
            return _EVENT.validate_python(payload)
        if len(payload) > MAX_EVENT_BYTES:
            raise InvalidEvent(f"record too large: {len(payload)} bytes, limit {MAX_EVENT_BYTES}")
        return _EVENT.validate_json(payload)
    except ValidationError as error:
        causes = dict.fromkeys(_describe(details) for details in error.errors()[:5])
        raise InvalidEvent("; ".join(causes)) from None


def check_not_ahead(at_s: float, received_s: float) -> None:
    """Raise InvalidEvent for an event stamped more than 10 minutes after its arrival."""
    if at_s - received_s > MAX_AHEAD_S:
        raise InvalidEvent(
            f"at: {(at_s - received_s) / 60:.1f} min in the future, limit {MAX_AHEAD_S // 60}; "
            "check the sender's clock and offset"
        )


def _describe(details: ErrorDetails) -> str:
    path = details["loc"][1:]  # The first step is the event's type.
    if details["type"] == "union_tag_not_found":
        return "type: Field required"
    if details["type"] == "union_tag_invalid":
        return f"type: unknown; expected one of {details['ctx']['expected_tags']}"
    if details["type"] == "string_pattern_mismatch":
        message = "must not hold control characters"
    elif path[:1] == ("value",) and details["type"] != "missing":
        return 'value: must be a finite number, zero or more, or "LOW" or "HIGH"'
    else:
        message = details["msg"].removeprefix("Value error, ")
    return f"{'.'.join(map(str, path))}: {message}" if path else message
