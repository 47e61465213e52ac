"""Turns timeline entries into the kernel's EVENT records."""

import struct
from collections.abc import Mapping, Sequence
from typing import Final

import numpy as np

from glycostream_models.physiology.doses import RECORD_BYTES
from glycostream_models.physiology.packing import pack
from glycostream_streams.engine.bulk.layout import EVENT, NO_ROW, OTHER, RATE, READING, Records
from glycostream_streams.engine.dosing.dose_events import dose_for
from glycostream_streams.engine.keys import key_for, name_key
from glycostream_streams.engine.sensor import LIVE_S
from glycostream_streams.timeline import Entry

_pack: Final = struct.Struct(f"={RECORD_BYTES}siqqdQQB?").pack
_OTHER: Final = _pack(b"", NO_ROW, 0, 0, 0.0, 0, 0, OTHER, False)
_LIVE_MS: Final = 1000 * LIVE_S


def as_events(entries: Sequence[Entry], rows: Mapping[str, int]) -> Records:
    """Give a record for each entry. One that cannot be ordinary has the kind OTHER."""
    packed = [
        _pack(
            b"",
            rows.get(entry.patient_id, NO_ROW),
            entry.at_ms,
            entry.received_ms,
            entry.mg_dl,
            key_for(entry.event_id) if entry.event_id else 0,
            name_key(entry.sensor),
            READING,
            entry.in_mmol,
        )
        if entry.type == "glucose"
        and entry.mg_dl is not None
        and entry.received_ms - entry.at_ms <= _LIVE_MS
        and not entry.merged_from
        else _as_rate(entry, rows)
        for entry in entries
    ]
    return np.frombuffer(bytearray().join(packed), EVENT)


def _as_rate(entry: Entry, rows: Mapping[str, int]) -> bytes:
    if entry.type not in ("temp_basal", "basal") or entry.merged_from:
        return _OTHER
    try:
        at, key = entry.at_ms // 1000, key_for(entry.event_id) if entry.event_id else 0
        dose = dose_for(entry.type, at, entry.detail or {}, key)
        record = pack(dose)
    except Exception:  # The chart will meet it too, and report it.
        return _OTHER
    if dose.in_percent or dose.at != at:
        return _OTHER
    row = rows.get(entry.patient_id, NO_ROW)
    return _pack(record, row, entry.at_ms, entry.received_ms, dose.amount, key, 0, RATE, False)
