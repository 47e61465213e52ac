"""The stored form of readings: two hours to a field, which keeps each write to Redis small."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import READING
from glycostream_models.physiology.jit import compiled

CHUNK_S: Final = 2 * 3600
_STORED: Final = np.dtype([("second", "<u2"), ("mg_dl", "<f4"), ("key", "<u8")])


def pack(readings: NDArray[np.void], chunk: int) -> bytes:
    """Write the readings that fall in one chunk."""
    return _select(readings, chunk * CHUNK_S).tobytes()


def unpack(data: bytes, chunk: int) -> bytes:
    """Turn a stored chunk into READING records. Raises ValueError for a broken length."""
    readings = np.frombuffer(data, _STORED).astype(READING)
    readings["at"] += chunk * CHUNK_S
    return readings.tobytes()


@compiled
def _select(readings: NDArray[np.void], start: int) -> NDArray[np.void]:
    end = len(readings)
    while end > 0 and readings[end - 1]["at"] >= start + CHUNK_S:
        end -= 1
    first = end
    while first > 0 and readings[first - 1]["at"] >= start:
        first -= 1
    stored = np.empty(end - first, _STORED)
    for index in range(first, end):
        stored[index - first]["second"] = readings[index]["at"] - start
        stored[index - first]["mg_dl"] = readings[index]["mg_dl"]
        stored[index - first]["key"] = readings[index]["key"]
    return stored
