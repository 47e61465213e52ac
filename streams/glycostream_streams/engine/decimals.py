"""Writes rows of numbers and text into a fixed piece of JSON, with no Python object for each."""

import re
from itertools import accumulate
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled, inlined

LARGEST: Final = 1e9
_MOST_BYTES: Final = 21  # A sign, a point and the digits of a 64-bit integer.
_MINUS, _POINT, _ZERO, _LINE_FEED = np.frombuffer(b"-.0\n", np.uint8)
# Unsigned, so that the compiler need not allow for a negative index or remainder.
_0, _1, _10 = np.array([0, 1, 10], np.uint64)


class Template:
    """One line, with a `%` for each number and a `$` for each piece of text.

    Each number is rounded to so many decimals, from 1 to 9.
    """

    def __init__(self, text: str, decimals: list[int]) -> None:
        marks, places = re.findall("[%$]", text), iter(decimals)
        if marks.count("%") != len(decimals):
            raise ValueError("each number needs its decimals")
        pieces = re.split(b"[%$]", text.encode() + b"\n")
        self._numbers, self._texts = len(decimals), marks.count("$")
        self._text = np.frombuffer(b"".join(pieces), np.uint8)
        self._ends = np.cumsum([len(piece) for piece in pieces], dtype=np.uint64)
        self._decimals = np.array([next(places) if m == "%" else 0 for m in marks], np.uint64)

    def fill(self, rows: NDArray[np.float32], *columns: bytes, instead: bytes = b"") -> bytes:
        """Give a line for each row, or `instead` for one with NaN or a size of LARGEST or more.

        Each column has a line for each row. Every line ends with a line feed.
        """
        rows = np.ascontiguousarray(rows, np.float32).reshape(len(rows), self._numbers)
        if [each.count(b"\n") for each in columns] != [len(rows)] * self._texts:
            raise ValueError("each piece of text needs a line for each row")
        starts = np.array([0, *accumulate(map(len, columns))], np.uint64)
        lines = b"".join([*columns, instead, b"\n"])
        return _fill(rows, self._decimals, self._text, self._ends, lines, starts).tobytes()


@compiled
def _fill(
    rows: NDArray[np.float32],
    decimals: NDArray[np.uint64],
    text: NDArray[np.uint8],
    ends: NDArray[np.uint64],
    packed_lines: bytes,
    starts: NDArray[np.uint64],
) -> NDArray[np.uint8]:
    lines, scales = np.frombuffer(packed_lines, np.uint8), 10.0**decimals
    most = len(text) + _MOST_BYTES * len(decimals) + len(lines) - int(starts[-1])
    out, at = np.empty(len(rows) * most + len(lines), np.uint8), _0
    for row in range(len(rows)):
        begins, index, number, column, is_whole = at, _0, 0, 0, True
        for mark in range(len(ends)):
            while index < ends[mark]:
                out[at] = text[index]
                at, index = at + _1, index + _1
            if mark == len(decimals):
                break
            if decimals[mark] == _0:
                at, starts[column] = _copy_line(out, at, lines, starts[column])
                column += 1
                continue
            if abs(rows[row, number]) < LARGEST:
                at = _write(out, at, np.rint(rows[row, number] * scales[mark]), decimals[mark])
            else:
                is_whole = False
            number += 1
        if not is_whole:
            at = _copy_line(out, begins, lines, starts[-1])[0] + _1
            out[at - _1] = _LINE_FEED
    return out[:at]


@inlined
def _copy_line(out: NDArray[np.uint8], at: Any, lines: NDArray[np.uint8], start: Any) -> Any:
    """Copy up to the next line feed, and give the places that follow in both."""
    while lines[start] != _LINE_FEED:
        out[at] = lines[start]
        at, start = at + _1, start + _1
    return at, start + _1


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
