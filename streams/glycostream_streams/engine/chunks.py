"""The stored form of readings: two hours to a field, which keeps each write to Redis small."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import READING
from glycostream_models.physiology.chunks import CHUNK_S, cuts_of, joined
from glycostream_models.physiology.jit import compiled

CHUNK_PREFIX: Final = "g"
_STORED: Final = np.dtype([("second", "<u2"), ("mg_dl", "<f4"), ("key", "<u8")])


def pack(readings: NDArray[np.void], chunk: int) -> bytes:
    """Write the readings that fall in one chunk."""
    return _select(readings, chunk * CHUNK_S).tobytes()


def pack_all(readings: NDArray[np.void], prefix: str) -> dict[str, bytes]:
    """Write every chunk that has readings, under its field's name."""
    stored, cuts = _shortened_and_cut(readings)
    data = stored.tobytes()
    return {field_name(prefix, chunk): data[start:end] for chunk, start, end in cuts.tolist()}


@lru_cache(maxsize=256)  # Every patient has the same few.
def field_name(prefix: str, chunk: int) -> str:
    """Name the field of one sensor's chunk."""
    return f"{prefix}{CHUNK_PREFIX}{chunk}"


def unpack(chunks: Mapping[int, bytes]) -> bytes:
    """Turn stored chunks, in order, into READING records. Raises ValueError for a broken length."""
    stored, starts = joined(chunks, _STORED)
    readings = stored.astype(READING)
    readings["at"] += starts
    return readings.tobytes()


@compiled
def _select(readings: NDArray[np.void], start: int) -> NDArray[np.uint8]:
    end = len(readings)
    while end > 0 and readings[end - 1]["at"] >= start + CHUNK_S:
        end -= 1
    first = end
    while first > 0 and readings[first - 1]["at"] >= start:
        first -= 1
    return _shortened(readings[first:end])


@compiled
def _shortened_and_cut(readings: NDArray[np.void]) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    stored = _shortened(readings)
    return stored, cuts_of(readings["at"], len(stored))


@compiled
def _shortened(readings: NDArray[np.void]) -> NDArray[np.uint8]:
    stored = np.empty(len(readings), _STORED)
    for index in range(len(readings)):
        reading, short = readings[index], stored[index]
        short["second"] = reading["at"] % CHUNK_S
        short["mg_dl"], short["key"] = reading["mg_dl"], reading["key"]
    return stored.view(np.uint8)
