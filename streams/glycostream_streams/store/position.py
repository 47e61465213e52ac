"""Where in the timeline a stored state stands, and the envelope that stored records share."""

from typing import Final, TypeVar

import msgspec

from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.runtime.errors import Refusal

T = TypeVar("T")

FORMAT_VERSION: Final = 1
NO_TICK_MS: Final = LONG_AGO * 1000  # The clock before its first tick. Real times can be negative.
# Versions stay below the first printable byte, so that stray text reads as damage.
_LAST_VERSION: Final = 31


class TimelinePosition(msgspec.Struct, array_like=True):
    """How far one timeline partition has been processed. It is stored with the patients' state."""

    timeline_id: str
    partitions: int
    offset: int = 0  # The next record to take.
    clock_ms: int = NO_TICK_MS
    seen: dict[int, int] = {}  # The last offset taken from each origin.
    patients: int = 0


def encode(value: msgspec.Struct) -> bytes:
    """Write a version byte, and then MessagePack."""
    return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(value)


def decode(data: bytes, kind: type[T]) -> T | None:
    """Read what `encode` wrote, or None if it is damaged. Raises Refusal for a later format."""
    refuse_later(data, FORMAT_VERSION, "stored state")
    try:
        return msgspec.msgpack.decode(data[1:], type=kind) if data[:1] == b"\x01" else None
    except (msgspec.DecodeError, UnicodeDecodeError):
        return None


def refuse_later(data: bytes, known: int, what: str) -> None:
    """Raise Refusal if the first byte is the version of a later release."""
    if data and known < data[0] <= _LAST_VERSION:
        raise Refusal(
            f"{what} has format {data[0]}, and this release reads up to {known}: "
            "run the release that wrote it"
        )
