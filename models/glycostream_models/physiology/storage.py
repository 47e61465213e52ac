"""A body as named byte fields: a header, the schedules, 14 days' insulin and the doses.

Format 1 had no history, no depots in its state and no variant in its records.
"""

import re
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import chain, doses, ordering, usual
from glycostream_models.physiology.chunks import CHUNK_S, cuts_of, joined
from glycostream_models.physiology.jit import compiled
from glycostream_models.physiology.schedule import RATE_FROM, Schedule, make_schedule

VERSION: Final = 2  # In the header, and covering all of a body's fields.
HEADER_FIELD: Final = "b"
SCHEDULES_FIELD: Final = "bs"
HISTORY_FIELD: Final = "bu"
NO_ANCHOR: Final = -doses.TIME_LIMIT // chain.STEP_S
MIN_WEIGHT_KG: Final = 0.1
MAX_WEIGHT_KG: Final = 1000.0

_HEADER: Final = struct.Struct("<Bdi")  # Version, weight, anchor mark; then any anchor state.
_SCHEDULE: Final = struct.Struct("<qBI")  # Since, bytes of zone name, bytes of segments.
_MAX_STATE_VALUE: Final = 1e12
_CHUNK_FIELD: Final = re.compile(r"b(0|-?[1-9][0-9]*)")
_STORED_DOSE: Final = np.dtype([("at", "<u2"), *doses.DOSE_RECORD.descr[1:]])  # Within its chunk.
_STORED_DOSES: Final = {
    1: np.dtype(
        [("at", "<u2"), ("type", "u1"), ("amount", "<f4"), ("duration_min", "<f4"), ("key", "<u8")]
    ),
    2: _STORED_DOSE,
}
# A state is stored without its depots while they are all empty.
_STATE_BYTES: Final = (0, 8 * chain.DEPOT_POOLS, chain.AT_REST.nbytes)
_EMPTY_DEPOTS: Final = bytes(chain.AT_REST.nbytes - 8 * chain.DEPOT_POOLS)


class NewerBodyFormat(ValueError):
    """The fields were written by a later release."""


class Header(NamedTuple):
    """The weight, the anchor mark, and the state there unless insulin had not begun."""

    weight_kg: float
    anchor: int
    state: chain.Floats | None


def checked_weight(weight_kg: float) -> float:
    """Return the weight as a float, and raise ValueError if it is impossible."""
    if not MIN_WEIGHT_KG <= weight_kg <= MAX_WEIGHT_KG:
        raise ValueError(f"weight must be from {MIN_WEIGHT_KG:g} to {MAX_WEIGHT_KG:g} kg")
    return float(weight_kg)


def chunk_field(at: int) -> str:
    """The field that holds the doses stamped `at`."""
    return _chunk_name(at // CHUNK_S)


@lru_cache(maxsize=256)  # Every patient has the same few, and a kept string keeps its hash.
def _chunk_name(number: int) -> str:
    return f"b{number}"


@compiled
def _shortened(packed: bytes, start: int, end: int) -> NDArray[np.uint8]:
    log = np.frombuffer(packed, doses.DOSE_RECORD)
    log = log[doses.first_from(log, start) : doses.first_from(log, end)]
    stored = np.empty(len(log), _STORED_DOSE)
    for index in range(len(log)):
        dose, short = log[index], stored[index]
        short["at"], short["type"], short["key"] = dose["at"] % CHUNK_S, dose["type"], dose["key"]
        short["amount"], short["duration_min"] = dose["amount"], dose["duration_min"]
        short["variant"], short["mixed_with"] = dose["variant"], dose["mixed_with"]
        short["mixed_percent"] = dose["mixed_percent"]
    return stored.view(np.uint8)


def pack_chunk(log: bytes, number: int) -> bytes:
    """The field for one two-hour chunk of the log."""
    return _shortened(log, number * CHUNK_S, (number + 1) * CHUNK_S).tobytes()


def chunk_fields(log: bytes) -> dict[str, bytes]:
    """The fields that hold the log."""
    if not log:
        return {}
    stored, cuts = _shortened_and_cut(log)
    data = stored.tobytes()
    return {_chunk_name(number): data[start:end] for number, start, end in cuts.tolist()}


@compiled
def _shortened_and_cut(packed: bytes) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    stored = _shortened(packed, doses.LONG_AGO, doses.NEVER)
    return stored, cuts_of(np.frombuffer(packed, doses.DOSE_RECORD)["at"], len(stored))


def pack_header(header: Header) -> bytes:
    """The header's field."""
    state = b"" if header.state is None else header.state.astype("<f8", copy=False).tobytes()
    if state.endswith(_EMPTY_DEPOTS):
        state = state[: 8 * chain.DEPOT_POOLS]
    return _HEADER.pack(VERSION, header.weight_kg, header.anchor) + state


def pack_schedules(schedules: Sequence[Schedule]) -> bytes:
    """The schedules' field."""
    parts = []
    for since, zone, segments in schedules:
        name = zone.key.encode()
        parts += [_SCHEDULE.pack(since, len(name), len(segments)), name, segments]
    return b"".join(parts)


def unpack(fields: Mapping[str, bytes]) -> tuple[Header, tuple[Schedule, ...], bytes, bytes]:
    """Give the header, schedules, history and log. Other fields are skipped.

    Everything is checked, since compiled code trusts it.
    """
    try:
        header = _unpack_header(fields.get(HEADER_FIELD, b""))
        schedules = _unpack_schedules(fields.get(SCHEDULES_FIELD, b""))
    except struct.error:
        raise ValueError("the body's header or schedule is missing or cut short") from None
    numbers = sorted(int(name[1:]) for name in fields if _CHUNK_FIELD.fullmatch(name))
    layout = _STORED_DOSES[fields[HEADER_FIELD][0]]
    log = _unpack_log({number: fields[_chunk_name(number)] for number in numbers}, layout)
    if log and not ordering.is_valid(log):
        raise ValueError("the body's dose log is damaged")
    history = fields.get(HISTORY_FIELD, b"")
    if len(history) % usual.SLOT_BYTES or len(history) > usual.SLOTS * usual.SLOT_BYTES:
        raise ValueError("the body's history is damaged")
    return header, schedules, history, log


def _unpack_log(chunks: dict[int, bytes], layout: np.dtype[np.void]) -> bytes:
    if not chunks:
        return b""
    if max(map(abs, chunks)) * CHUNK_S <= doses.TIME_LIMIT:
        stored, starts = joined(chunks, layout)
        log = np.zeros(len(stored), doses.DOSE_RECORD)
        for name in layout.names or ():
            log[name] = stored[name]
        if log["at"].max(initial=0) < CHUNK_S:
            log["at"] += starts
            return log.tobytes()
    raise ValueError("the body's dose log is damaged")


def _unpack_header(packed: bytes) -> Header:
    if packed and packed[0] > VERSION:
        raise NewerBodyFormat(f"the body has format {packed[0]}; this release reads {VERSION}")
    version, weight_kg, anchor = _HEADER.unpack_from(packed)
    rest = packed[_HEADER.size :]
    if version not in _STORED_DOSES or len(rest) not in _STATE_BYTES:
        raise ValueError("the body's header is damaged")
    padded = rest.ljust(chain.AT_REST.nbytes, b"\0")
    state = np.frombuffer(padded, "<f8").astype(np.float64) if rest else None
    # Rounding can leave an emptied pool just under zero.
    if not NO_ANCHOR <= anchor <= -NO_ANCHOR or (
        state is not None and not ((state > -1) & (state < _MAX_STATE_VALUE)).all()
    ):
        raise ValueError("the body's anchor is damaged")
    return Header(checked_weight(weight_kg), anchor, state)


def _unpack_schedules(packed: bytes) -> tuple[Schedule, ...]:
    schedules: list[Schedule] = []
    while packed:
        since, name_bytes, segment_bytes = _SCHEDULE.unpack_from(packed)
        name_end = _SCHEDULE.size + name_bytes
        end = name_end + segment_bytes
        if end > len(packed) or (schedules and since <= schedules[-1].since):
            raise ValueError("the body's schedule is damaged")
        name = packed[_SCHEDULE.size : name_end].decode(errors="replace")
        schedules.append(make_schedule(since, name, RATE_FROM.iter_unpack(packed[name_end:end])))
        packed = packed[end:]
    return tuple(schedules)
