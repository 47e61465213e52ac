"""The stored form of an explanation, which is under half the size of its JSON in PostgreSQL.

What the views read stays within SQL's reach: the summary as text, and the attention as bits. Each
weight takes 20 bits: 0 for null, or else 1 more than its millionths. The rest is deflated JSON.
"""

import zlib
from collections.abc import Mapping
from itertools import islice
from typing import Any, Final

import orjson

from glycostream_schemas import Explanation

_STEPS: Final = {"cgm": 288, "rag": 144, "rai": 144, "glut4": 144}
_SCALE: Final = 1_000_000
_BITS: Final = 20
_APART: Final = {"patient_id", "summary", "attention"}


def columns_of(explanation: Explanation) -> dict[str, Any]:
    """Give the row's values. One whose weights would not come back exactly is kept as JSON."""
    weights = [weight for name in _STEPS for weight in getattr(explanation.attention, name)]
    if not all(w is None or (0 <= w <= 1 and round(w * _SCALE) / _SCALE == w) for w in weights):
        return dict.fromkeys(("summary", "attention", "rest")) | {
            "record": explanation.model_dump_json()
        }
    codes = tuple(0 if weight is None else round(weight * _SCALE) + 1 for weight in weights)
    return {
        "record": None,
        "summary": explanation.summary,
        "attention": "x" + "%05x" * len(codes) % codes,
        "rest": zlib.compress(explanation.model_dump_json(exclude=_APART).encode()),
    }


def from_row(row: Mapping[str, Any]) -> Explanation:
    """Read a whole row of glycostream.explanations."""
    if row["record"] is not None:
        return Explanation.model_validate(row["record"])
    bits = row["attention"]
    codes = (int(bits[first : first + _BITS], 2) for first in range(0, len(bits), _BITS))
    weights = ((code - 1) / _SCALE if code else None for code in codes)
    attention = {name: list(islice(weights, steps)) for name, steps in _STEPS.items()}
    apart = {"patient_id": row["patient_id"], "summary": row["summary"], "attention": attention}
    return Explanation.model_validate(orjson.loads(zlib.decompress(row["rest"])) | apart)
