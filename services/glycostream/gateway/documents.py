"""Parses JSON within limits."""

import io
import json
from array import array
from itertools import accumulate, islice
from typing import Any, Final, NamedTuple

import orjson
from fastapi import HTTPException

MAX_DEPTH: Final = 32
MAX_VALUES: Final = 3_000_000  # Parsed, each can take 200 bytes.
MAX_ENTRIES: Final = 100_000

_NOT_STRUCTURE: Final = bytes(set(range(256)) - set(b'"[]{}'))
_SLICE: Final = 1 << 16
_STEPS: Final = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")


class InvalidJsonLine(NamedTuple):
    """A line of JSON Lines that is not JSON."""

    line: bytes
    reason: str


def parse(body: bytes) -> Any:
    """Parse one JSON document, or refuse the request."""
    return _parse(_as_utf8(body))


def listed(document: Any) -> list[Any]:
    """Give the entries of an array, or a lone object as the only entry."""
    if isinstance(document, dict):
        return [document]
    if not isinstance(document, list):
        raise HTTPException(400, "the body must be a JSON object or an array")
    check_count(len(document))
    return document


def parse_entries(body: bytes) -> list[Any]:
    """Parse an object, an array or JSON Lines, in which a broken line spoils no other."""
    body = _as_utf8(body)
    try:
        return listed(_parse(body))
    except HTTPException as refusal:
        if refusal.status_code != 400 or body.lstrip().startswith(b"["):
            raise
        lines = list(islice(filter(bytes.strip, io.BytesIO(body)), MAX_ENTRIES + 1))
        check_count(len(lines))
        entries = [_parse_line(line) for line in lines]
        if not any(isinstance(entry, dict) for entry in entries):
            raise
        return entries


def check_count(entries: int) -> None:
    """Refuse an upload with too many entries."""
    if entries > MAX_ENTRIES:
        raise HTTPException(413, f"over {MAX_ENTRIES:,} entries; send them in parts")


def _parse_line(line: bytes) -> Any:
    try:
        return _parse(line.rstrip())
    except HTTPException as refusal:
        return InvalidJsonLine(line.rstrip(), refusal.detail)


def _as_utf8(body: bytes) -> bytes:
    encoding = json.detect_encoding(body)  # Windows writes byte order marks, and UTF-16.
    try:
        return body if encoding == "utf-8" else body.decode(encoding).encode()
    except UnicodeError:
        raise HTTPException(400, "the body is not UTF-8 text") from None


def _parse(text: bytes) -> Any:
    if not text or text.isspace():
        raise HTTPException(400, "the body is empty; send JSON")
    containers = text.count(b"{") + text.count(b"[")
    if containers + text.count(b",") > MAX_VALUES:
        raise HTTPException(413, f"over {MAX_VALUES:,} JSON values; send them in parts")
    if containers > MAX_DEPTH and _is_too_deep(text):
        raise HTTPException(400, f"the JSON is nested over {MAX_DEPTH} deep")
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise HTTPException(400, f"not JSON: {error.msg}, at {place}") from None


def _is_too_deep(text: bytes) -> bool:
    """Measure before parsing, in linear time, leaving out the brackets inside strings."""
    marks = text.replace(b"\\\\", b"").replace(b'\\"', b"").translate(None, _NOT_STRUCTURE)
    marks = marks.replace(b'""', b"")
    depth = in_string = 0
    for start in range(0, len(marks), _SLICE):
        pieces = marks[start : start + _SLICE].split(b'"')
        steps = array("b", b"".join(pieces[in_string::2]).translate(_STEPS))
        if max(accumulate(steps, initial=depth)) > MAX_DEPTH:
            return True
        depth, in_string = depth + sum(steps), (in_string + len(pieces) - 1) % 2
    return False
