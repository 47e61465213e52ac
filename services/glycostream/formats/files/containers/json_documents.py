"""Reads a JSON array, an object that holds arrays, or JSON Lines of another system's records."""

import json
from typing import Any

from glycostream.formats.files import registry
from glycostream.formats.files.file_format import Found, JsonDocument, JsonReader
from glycostream.formats.files.options import Unreadable
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.text import decodings


def read(data: bytes, origin: Origin) -> Found:
    """Read JSON by the first format that knows its records. Raises Unreadable if it is broken."""
    document = _document(data)
    for file_format, reader in registry.readers(JsonReader):
        if (found := reader.read(document, origin)) is not None:
            origin.summary.format = file_format.name
            return found
    # No format knows it. Validating each item as an event rejects it with what it lacks.
    return document.lines


def _document(data: bytes) -> JsonDocument:
    # In some code pages half of a letter is a backslash, so only the right one parses.
    texts = [text.lstrip("\ufeff") for text in decodings(data)]
    text = next(filter(_parsed, texts), texts[0]) if len(texts) > 1 else texts[0]
    try:
        items = _items(json.loads(text))
        lines = (json.dumps(item, separators=(",", ":")).encode() for item in items)
    except (ValueError, RecursionError) as error:
        items = [_parsed(line) for line in text.split("\n") if line.strip()]
        if text.lstrip().partition("\n")[0].strip() == "{" or not any(
            isinstance(i, dict) for i in items
        ):
            cause = error if isinstance(error, json.JSONDecodeError) else "too deep or too large"
            raise Unreadable(f"broken JSON: {cause}") from None
        lines = (line.strip().encode() for line in text.split("\n"))
    return JsonDocument(items, lines)


def _items(document: object) -> list[Any]:
    """The records of an array, or of the arrays in an object like {"entries": [...]}."""
    if isinstance(document, list):
        return document
    if isinstance(document, dict) and not _is_record(document):
        arrays = [value for value in document.values() if isinstance(value, list)]
        if items := [item for array in arrays for item in array if isinstance(item, dict)]:
            return items
    return [document]


def _parsed(text: str) -> dict[str, Any] | list[Any] | None:
    try:
        parsed = json.loads(text)
    except (ValueError, RecursionError):
        return None
    return parsed if isinstance(parsed, dict | list) else None


def _is_record(document: dict[str, Any]) -> bool:
    tests = (reader.is_record for _, reader in registry.readers(JsonReader))
    return any(is_record(document) for is_record in tests if is_record)
