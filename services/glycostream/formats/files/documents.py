"""Reads JSON that is not a stream of our own events: arrays, and other systems' records."""

import json
from collections.abc import Iterator
from typing import Any

from glycostream.formats.files.cells import as_cell
from glycostream.formats.files.exports import nightscout, plain, tidepool
from glycostream.formats.files.exports.layout import find_layout
from glycostream.formats.files.log import Log, Origin
from glycostream.formats.files.options import Unreadable
from glycostream.formats.files.text import decodings

# What a file holds: recordings, a part of a Nightscout site, or lines to validate as events.
Found = list[Log] | nightscout.Export | Iterator[bytes]


def read_json(data: bytes, origin: Origin) -> Found:
    """Give another system's records as logs, and anything else as lines to validate as events."""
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
    records = [(place, item) for place, item in enumerate(items, 1) if isinstance(item, dict)]
    if not any("at" in record and "type" in record for _, record in records):
        if any(tidepool.matches(record) for _, record in records):
            origin.summary.format = tidepool.FORMAT
            return [tidepool.read(items, origin)]
        if any(map(nightscout.matches, items)):
            origin.summary.format = nightscout.FORMAT
            return nightscout.Export(origin, items)
        if len(records) == len(items) and (logs := _as_table(records, origin)):
            return logs
    return lines


def _items(document: object) -> list[Any]:
    """The records of an array, or of the arrays in an object like {"entries": [...]}."""
    if isinstance(document, list):
        return document
    if isinstance(document, dict) and "type" not in document and not nightscout.matches(document):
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


def _as_table(records: list[tuple[int, dict[str, Any]]], origin: Origin) -> list[Log]:
    keys = list(dict.fromkeys(key for _, record in records[:1000] for key in record))[:200]
    table = [(0, [as_cell(key) for key in keys])]
    table += [(place, [as_cell(record.get(key)) for key in keys]) for place, record in records]
    layout = find_layout(table)
    if layout is None:
        return []
    origin.summary.format = plain.FORMAT
    return plain.read(table, layout, origin)
