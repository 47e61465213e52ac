"""Decides what becomes of a payload. Intake, `replay` and the demo share it, and so agree."""

from collections.abc import Mapping
from typing import Final, NamedTuple

from glycostream_schemas import Admission, Event, InvalidEvent
from glycostream_schemas.parsing import describe_left_out, read_event
from glycostream_streams.timeline import Entry, ReadingAhead, entry_for

# Headers that the gateway puts on a record. They are no fields, so that no upload can set them.
# The reading is too far ahead, and `events.rejected` has it already.
REJECTED_HEADER: Final = "glycostream-rejected"
# The retraction came with a token for one patient, and so must not undo a discharge.
FROM_DEVICE_HEADER: Final = "glycostream-from-device"


class Validated(NamedTuple):
    """A payload's entry for the timeline, its reason for `events.rejected`, or both.

    It has both if it is an admission taken without a field, or a reading that is too far ahead:
    the engine needs that one to name the wrong clock.
    """

    entry: Entry | None = None
    reason: str | None = None
    event: Event | None = None  # None if it was rejected.
    left_out: tuple[str, ...] = ()  # The optional fields that it was taken without.


def validate(payload: bytes, received_ms: int, problem: str | None = None) -> Validated:
    """Validate a payload as of its arrival. With a `problem`, it is rejected unread."""
    if problem is not None:
        return Validated(reason=problem)
    try:
        event, left_out = read_event(payload)
        entry = entry_for(event, received_ms)
    except ReadingAhead as error:
        return Validated(error.entry, str(error))
    except InvalidEvent as error:
        return Validated(reason=str(error))
    return Validated(entry, reason_for_left_out(event, left_out), event, tuple(left_out))


def reason_for_left_out(event: Event, left_out: Mapping[str, str]) -> str | None:
    """Give the reason to publish for an admission that was taken in part.

    Other events are only counted, or one sender's habit would add a rejection to every reading.
    """
    return describe_left_out(left_out) if left_out and isinstance(event, Admission) else None
