"""The id that a packed forecast has if its row stores none. This rule is stored: never change it.

It is the engine's rule today, which spares each row 16 bytes. Any other id is stored as it is.
"""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import Final

import orjson

_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND: Final = timedelta(milliseconds=1)


def implied_id(patient_id: str, at: datetime, mg_dl: float) -> str:
    """Derive the id from the row's own columns."""
    parts = (patient_id, "forecast", (at - _EPOCH) // _MILLISECOND, mg_dl)
    return hashlib.blake2b(orjson.dumps(parts), digest_size=16).hexdigest()
