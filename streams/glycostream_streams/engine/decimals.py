"""Writes rows of numbers into a fixed piece of JSON, without a Python object for each number."""

from itertools import pairwise
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled, inlined

LARGEST: Final = 1e9
_MOST_BYTES: Final = 21  # A sign, a point and the digits of a 64-bit integer.
_MINUS, _POINT, _ZERO = b"-.0"


class Template:
    """Text with a `%` for each number, which is rounded to so many decimals (1 to 9)."""

    def __init__(self, text: str, decimals: list[int]) -> None:
        pieces = text.encode().split(b"%")
        if len(pieces) != len(decimals) + 1:
            raise ValueError("each number needs its decimals")
        self._text = np.frombuffer(b"".join(pieces), np.uint8)
        self._ends = np.cumsum([len(piece) for piece in pieces])
        self._decimals = np.array(decimals)

    def fill(self, rows: NDArray[np.float32]) -> list[bytes]:
        """Give the text for each row; empty for one with NaN or a size of LARGEST or more."""
        rows = np.ascontiguousarray(rows, np.float32).reshape(len(rows), len(self._decimals))
        written, edges = _fill(rows, self._decimals, self._text, self._ends)
        data = written.tobytes()
        return [data[start:end] for start, end in pairwise(edges.tolist())]


@compiled
def _fill(
    rows: NDArray[np.float32],
    decimals: NDArray[np.int64],
    text: NDArray[np.uint8],
    ends: NDArray[np.int64],
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    out = np.empty(len(rows) * (len(text) + _MOST_BYTES * len(decimals)), np.uint8)
    edges, at = np.zeros(len(rows) + 1, np.int64), 0
    for row in range(len(rows)):
        for column in range(len(ends)):
            for index in range(ends[column - 1] if column else 0, ends[column]):
                out[at] = text[index]
                at += 1
            if column < len(decimals):
                if not abs(rows[row, column]) < LARGEST:
                    at = edges[row]
                    break
                at = _write(out, at, rows[row, column], decimals[column])
        edges[row + 1] = at
    return out[:at], edges


@inlined
def _write(out: NDArray[np.uint8], at: int, value: float, decimals: int) -> int:
    scaled = int(np.rint(np.float64(value) * 10**decimals))
    if scaled < 0:
        out[at] = _MINUS
        at, scaled = at + 1, -scaled
    while decimals > 1 and scaled % 10 == 0:
        scaled, decimals = scaled // 10, decimals - 1
    digits, rest = 1, scaled // 10
    while rest or digits <= decimals:
        digits, rest = digits + 1, rest // 10
    for place in range(digits + 1):
        if place == decimals:
            out[at + digits - place] = _POINT
        else:
            out[at + digits - place] = _ZERO + scaled % 10
            scaled //= 10
    return at + digits + 1
