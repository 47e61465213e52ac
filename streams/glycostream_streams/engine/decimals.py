"""Writes rows of numbers into a fixed piece of JSON, without a Python object for each number."""

from itertools import pairwise
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled, inlined

LARGEST: Final = 1e9
_MOST_BYTES: Final = 21  # A sign, a point and the digits of a 64-bit integer.
_MINUS, _POINT, _ZERO = np.frombuffer(b"-.0", np.uint8)
# Unsigned, so that the compiler need not allow for a negative index or remainder.
_0, _1, _10 = np.array([0, 1, 10], np.uint64)


class Template:
    """Text with a `%` for each number, which is rounded to so many decimals (1 to 9)."""

    def __init__(self, text: str, decimals: list[int]) -> None:
        pieces = text.encode().split(b"%")
        if len(pieces) != len(decimals) + 1:
            raise ValueError("each number needs its decimals")
        self._text = np.frombuffer(b"".join(pieces), np.uint8)
        self._ends = np.cumsum([len(piece) for piece in pieces], dtype=np.uint64)
        self._decimals = np.array(decimals, np.uint64)

    def fill(self, rows: NDArray[np.float32]) -> list[bytes]:
        """Give the text for each row; empty for one with NaN or a size of LARGEST or more."""
        rows = np.ascontiguousarray(rows, np.float32).reshape(len(rows), len(self._decimals))
        written, edges = _fill(rows, self._decimals, self._text, self._ends)
        data = written.tobytes()
        return [data[start:end] for start, end in pairwise(edges.tolist())]


@compiled
def _fill(
    rows: NDArray[np.float32],
    decimals: NDArray[np.uint64],
    text: NDArray[np.uint8],
    ends: NDArray[np.uint64],
) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    out = np.empty(len(rows) * (len(text) + _MOST_BYTES * len(decimals)), np.uint8)
    edges, at, scales = np.zeros(len(rows) + 1, np.int64), _0, 10.0**decimals
    for row in range(len(rows)):
        index = _0
        for column in range(len(ends)):
            while index < ends[column]:
                out[at] = text[index]
                at, index = at + _1, index + _1
            if column < len(decimals):
                if not abs(rows[row, column]) < LARGEST:
                    at = np.uint64(edges[row])
                    break
                at = _write(out, at, np.rint(rows[row, column] * scales[column]), decimals[column])
        edges[row + 1] = at
    return out[:at], edges


@inlined
def _write(out: NDArray[np.uint8], at: Any, scaled: float, decimals: Any) -> Any:
    if scaled < 0:
        out[at] = _MINUS
        at += _1
    rest = np.uint64(abs(scaled))
    while decimals > _1 and rest % _10 == _0:
        rest, decimals = rest // _10, decimals - _1
    digits, limit = _1, _10
    while limit <= rest or digits <= decimals:
        digits, limit = digits + _1, limit * _10
    place = end = at + digits + _1
    while place > at:
        place -= _1
        if place + decimals + _1 == end:
            out[place] = _POINT
        else:
            out[place], rest = _ZERO + rest % _10, rest // _10
    return end
