"""The product's own events, as JSON Lines or a JSON array. jsonlines.py validates them."""

import re
from collections.abc import Iterator
from typing import Final

from glycostream.formats.files import jsonlines
from glycostream.formats.files.file_format import FileFormat, JsonDocument, JsonReader, StreamReader
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.text import JSON_ARRAY_START, wide_encoding

_EVENT_LINE: Final = re.compile(r'\{[^\[]*"(at|received_at)"\s*:')


def _is_json_lines(head: bytes) -> bool:
    """Whether the file has an event on each line, even if its first lines are bad."""
    text = head.decode(wide_encoding(head) or "utf-8-sig", "replace")
    lines = [line.strip() for line in text.strip().splitlines()]
    if not lines or lines[0] in ("{", "["):
        return False
    if JSON_ARRAY_START.match(lines[0]) and not lines[0].endswith("]"):
        return False
    return any(_EVENT_LINE.match(line) and not line.endswith(",") for line in lines)


def _read_json(document: JsonDocument, _: Origin) -> Iterator[bytes] | None:
    has_event = any("at" in record and "type" in record for _, record in document.records)
    return document.lines if has_event else None


FORMAT: Final = FileFormat(
    jsonlines.FORMAT_NAME,
    (
        StreamReader(_is_json_lines, lambda head, stream, _: jsonlines.split_lines(head, stream)),
        JsonReader(_read_json, is_record=lambda record: "type" in record),
    ),
)
