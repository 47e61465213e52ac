"""Builds the `events.rejected` record for input that was not taken."""

import base64
import hashlib
from datetime import UTC, datetime
from typing import Final

import orjson

from glycostream_schemas import Rejection
from glycostream_schemas.parsing import MAX_EVENT_BYTES

# JSON escaping can make a payload six times as long, and the record must still fit in Kafka.
MAX_PAYLOAD_BYTES: Final = MAX_EVENT_BYTES


def rejection(payload: bytes, reason: str, origin: str, received_ms: int) -> Rejection:
    """Describe a payload that was rejected at `origin`."""
    kept = payload[:MAX_PAYLOAD_BYTES]
    try:
        text, is_text = kept.decode(), True
    except UnicodeDecodeError:
        text, is_text = base64.b64encode(kept).decode(), False
    return Rejection(
        id=hashlib.blake2b(origin.encode() + b"\0" + payload, digest_size=16).hexdigest(),
        at=datetime.fromtimestamp(received_ms / 1000, UTC),
        patient_id=_patient_named_in(kept),
        reason=reason,
        origin=origin,
        payload=text,
        payload_encoding="utf-8" if is_text else "base64",
        truncated=len(kept) < len(payload),
    )


def _patient_named_in(payload: bytes) -> str | None:
    try:
        document = orjson.loads(payload)
    except orjson.JSONDecodeError:
        return None
    patient_id = document.get("patient_id") if isinstance(document, dict) else None
    return patient_id if isinstance(patient_id, str) else None
