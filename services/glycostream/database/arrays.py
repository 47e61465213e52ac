"""Passes many values to a statement as one array, at a small part of what a list costs psycopg."""

from collections.abc import Iterable, Sequence
from typing import Any

import orjson


def as_array(values: Sequence[Any]) -> str | list[Any]:
    """Give a parameter that the statement casts, as in `%s::text[]`. NaN becomes null."""
    text = orjson.dumps(values).decode()
    # A flat JSON list reads as an array's literal, unless it has an escape.
    return list(values) if "\\" in text else "{" + text[1:-1] + "}"


def as_arrays(rows: Iterable[Sequence[Any]]) -> list[str | list[Any]]:
    """Give a parameter for each column of some rows, for `unnest`. There must be a row."""
    return [as_array(column) for column in zip(*rows, strict=True)]
