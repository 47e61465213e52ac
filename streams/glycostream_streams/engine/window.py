"""One sensor's readings: the last day in full, and 14 days by the quarter hour."""

import struct
from collections.abc import Mapping
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import HISTORY_MG_DL_PER_STEP, HISTORY_SLOT_S, READING
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_streams.engine import chunks
from glycostream_streams.engine.times import HOUR_S, LONG_AGO

# A day, and the hour by which a live reading or a model's first step can lie further back.
KEPT_S: Final = 25 * HOUR_S
SUMMARY_SLOTS: Final = 13 * 24 * HOUR_S // HISTORY_SLOT_S
HISTORY_SLOTS: Final = SUMMARY_SLOTS + (KEPT_S + CHUNK_S + HOUR_S) // HISTORY_SLOT_S

# Two uploaders stamp one reading seconds apart, and may round it through different units.
ECHO_S: Final = 30
ECHO_MG_DL: Final = 2.0

SUMMARY_FIELD: Final = "h"
_RECORD: Final = struct.Struct("<qfQ")
_START: Final = struct.Struct("<q")
_KEY_OFFSET: Final = 12
_NO_SUMMARY: Final = bytes(SUMMARY_SLOTS)
_SPARE_ROOM: Final = bytes(25 * _RECORD.size)  # So that a new reading need not copy the day.
_HISTORY_TOP_MG_DL: Final = 255 * HISTORY_MG_DL_PER_STEP


def window_start(now: int) -> int:
    """Give the time from which readings and doses are kept in full."""
    return (now - KEPT_S) // CHUNK_S * CHUNK_S


def history_steps(mg_dl: float) -> int:
    """Give a reading as the 14-day history holds it."""
    return int(mg_dl) // HISTORY_MG_DL_PER_STEP if mg_dl < _HISTORY_TOP_MG_DL else 255


class Window:
    """Its content depends on which readings arrived, never on their order or repetition.

    `history` holds each quarter hour's lowest reading for that reason: unlike a mean, a minimum
    takes a repeated backfill without needing to remember what it has already counted.
    """

    __slots__ = (
        "_buffer",
        "_changed",
        "_room",
        "_slots",
        "history",
        "last_at",
        "prefix",
        "readings",
        "start",
    )

    def __init__(self, start: int, prefix: str = "") -> None:
        self.start = start
        self.prefix = prefix  # Of its stored fields.
        self._slots = bytearray(HISTORY_SLOTS)
        self.history = np.frombuffer(self._slots, np.uint8)
        self._changed: set[int | None] = {None}  # Chunk numbers; None is the summary.
        self.last_at: int = LONG_AGO
        self.readings: NDArray[np.void]
        self._set(b"")

    @property
    def history_start(self) -> int:
        """When the first quarter hour of `history` begins."""
        return self.start - SUMMARY_SLOTS * HISTORY_SLOT_S

    def add(self, at: int, mg_dl: float, key: int) -> bool:
        """Take a reading. False if it is a duplicate, or too old to be kept in full."""
        record = _RECORD.pack(at, mg_dl, key)
        if key and self._position_of(key) >= 0:
            return False  # Whoever corrects a reading removes the old one first.
        if at > self.last_at + ECHO_S and at >= self.start:
            self._append(record)
            self.last_at = at
        elif at < self.start:
            self._changed.add(None)
            self._note_in_history(at, mg_dl)
            return False
        else:
            return self._insert(record)
        self._changed.add(at // CHUNK_S)
        self._note_in_history(at, mg_dl)
        return True

    def room(self) -> tuple[NDArray[np.void], NDArray[np.void]]:
        """Give the readings with spare room after them: read-only, and for a kernel to add to."""
        if len(self.readings) == len(self._room):
            self._set(self.readings.tobytes())
        return self._room, np.frombuffer(self._buffer, READING)

    def grow_to(self, count: int) -> None:
        """Take the readings that a kernel has put in the `room` and in `history`."""
        if (known := len(self.readings)) < count:
            first_at = _RECORD.unpack_from(self._buffer, known * _RECORD.size)[0]
            self.last_at = _RECORD.unpack_from(self._buffer, (count - 1) * _RECORD.size)[0]
            self._changed.update(range(first_at // CHUNK_S, self.last_at // CHUNK_S + 1))
            self.readings = self._room[:count]

    def differs(self, at: int, mg_dl: float, key: int) -> bool:
        """Whether a reading with this key is here, with another time or value."""
        position = self._position_of(key)
        stored = self._buffer[position : position + _RECORD.size] if position >= 0 else None
        return stored is not None and stored != _RECORD.pack(at, mg_dl, key)

    def has_echo(self, at: int, mg_dl: float) -> bool:
        """Whether the same reading is here, as another uploader might have stamped it."""
        near = self.readings["mg_dl"][self._index(at - ECHO_S) : self._index(at + ECHO_S + 1)]
        return any(abs(other - mg_dl) <= ECHO_MG_DL for other in near.tolist())

    def nearest(self, at: int, within_s: int) -> float | None:
        """Give the reading closest to this time, if one is near enough; of two, the earlier."""
        near = self.readings[self._index(at - within_s) : self._index(at + within_s + 1)].tolist()
        return round(min(near, key=lambda each: abs(each[0] - at))[1], 4) if near else None

    def remove(self, key: int) -> int | None:
        """Withdraw the reading with this key, if there is one, and give its time."""
        position = self._position_of(key)
        return self._delete(position // _RECORD.size) if position >= 0 else None

    def before(self, later: NDArray[np.void]) -> NDArray[np.void]:
        """Give the readings from before the first of another trace's."""
        return self.readings[: self._index(int(later["at"][0]))] if len(later) else self.readings

    def begin_with(self, earlier: "Window") -> None:
        """Take over what an earlier sensor read before this one began."""
        taken = earlier.before(self.readings)
        self._slots[:SUMMARY_SLOTS] = np.where(self.history, self.history, earlier.history)[
            :SUMMARY_SLOTS
        ].tobytes()
        self._changed.add(None)
        for reading in taken.tolist():
            self.add(*reading)

    def move_from(self, at: int, into: "Window") -> None:
        """Hand the readings from this time on to another window."""
        while self.last_at >= at:
            into.add(*self.readings[-1].item())
            self._delete(len(self.readings) - 1)

    def roll(self, start: int) -> None:
        """Move the window's start forward. Earlier readings live on in the summary only."""
        dropped = self._index(start)
        self._changed.update((self.readings["at"][:dropped] // CHUNK_S).tolist(), [None])
        self._set(self.readings[dropped:].tobytes())
        shift = min((start - self.start) // HISTORY_SLOT_S, HISTORY_SLOTS)
        self._slots[:] = self._slots[shift:] + bytes(shift)
        self.start = start

    def fields(self) -> dict[str, bytes]:
        """Give the whole stored form."""
        stored = chunks.pack_all(self.readings, self.prefix)
        stored[self._field(None)] = self._summary()
        return stored

    def field_names(self) -> list[str]:
        """Name every field that may be in the store, those that wait to be deleted too."""
        return [*self.fields(), *map(self._field, self._changed)]

    def take_changes(self, into: dict[str, bytes | None]) -> None:
        """Add the fields that changed since the last call; None deletes one."""
        for chunk in self._changed:
            data = self._summary() if chunk is None else chunks.pack(self.readings, chunk)
            into[self._field(chunk)] = data or None
        self._changed.clear()

    @classmethod
    def from_fields(cls, fields: Mapping[str, bytes], prefix: str = "") -> "Window":
        """Open the stored form. Raises ValueError or KeyError if it is damaged."""
        summary = fields[prefix + SUMMARY_FIELD]
        if len(summary) not in (_START.size, _START.size + SUMMARY_SLOTS):
            raise ValueError("the summary has the wrong length")
        window = cls(_START.unpack_from(summary)[0], prefix)
        window._slots[: len(summary) - _START.size] = summary[_START.size :]
        stem = prefix + chunks.CHUNK_PREFIX
        numbers = sorted(int(name[len(stem) :]) for name in fields if name.startswith(stem))
        window._set(chunks.unpack({n: fields[f"{stem}{n}"] for n in numbers}))
        at, mg_dl = window.readings["at"], window.readings["mg_dl"]
        slots = (at - window.history_start) // HISTORY_SLOT_S
        in_range = (slots >= SUMMARY_SLOTS) & (slots < HISTORY_SLOTS) & (mg_dl > 0) & (mg_dl < 1e4)
        if window.start % CHUNK_S or not in_range.all() or (at[1:] < at[:-1]).any():
            raise ValueError("the readings are out of range or out of order")
        window.history[slots] = 255
        steps = np.minimum(mg_dl // HISTORY_MG_DL_PER_STEP, 255).astype(np.uint8)
        np.minimum.at(window.history, slots, steps)
        window._changed.clear()
        return window

    def _field(self, chunk: int | None) -> str:
        if chunk is None:
            return self.prefix + SUMMARY_FIELD
        return chunks.field_name(self.prefix, chunk)

    def _insert(self, record: bytes) -> bool:
        """Place a reading among others. Of an echo's two copies, the same one always stays."""
        at, mg_dl, key = _RECORD.unpack(record)
        is_new = True
        for index in range(self._index(at - ECHO_S), self._index(at + ECHO_S + 1)):
            other_at, other_mg_dl, other_key = self.readings[index].item()
            if abs(other_mg_dl - mg_dl) <= ECHO_MG_DL:
                if (other_at, other_mg_dl, -other_key) <= (at, mg_dl, -key):
                    return False
                self._delete(index)
                is_new = False
                break
        index, end = self._index(at), self._index(at + 1)
        index += int((self.readings["mg_dl"][index:end] > mg_dl).sum())  # The lowest goes last.
        self._set(self.readings[:index].tobytes() + record + self.readings[index:].tobytes())
        self._changed.add(at // CHUNK_S)
        self._note_in_history(at, mg_dl)
        return is_new

    def _delete(self, index: int) -> int:
        at = int(self.readings["at"][index])
        self._set(self.readings[:index].tobytes() + self.readings[index + 1 :].tobytes())
        self._changed.add(at // CHUNK_S)
        begins = at - at % HISTORY_SLOT_S
        self._slots[(at - self.history_start) // HISTORY_SLOT_S] = 0
        others = self.readings[self._index(begins) : self._index(begins + HISTORY_SLOT_S)]
        if len(others):
            self._note_in_history(at, float(others["mg_dl"].min()))
        return at

    def _note_in_history(self, at: int, mg_dl: float) -> None:
        slot = (at - self.start) // HISTORY_SLOT_S + SUMMARY_SLOTS
        if slot >= 0:
            steps = history_steps(mg_dl)
            if not 0 < self._slots[slot] <= steps:
                self._slots[slot] = steps

    def _position_of(self, key: int) -> int:
        needle = key.to_bytes(8, "little")
        position = self._buffer.find(needle)  # No key is zero, as the spare room is.
        while position >= 0 and position % _RECORD.size != _KEY_OFFSET:
            position = self._buffer.find(needle, position + 1)
        return position - _KEY_OFFSET

    def _index(self, at: int) -> int:
        """Count the readings before `at`."""
        if at > self.last_at:
            return len(self.readings)
        return int(self.readings["at"].searchsorted(at))

    def _summary(self) -> bytes:
        slots = self._slots[:SUMMARY_SLOTS]  # Most of a hospital's patients have no readings.
        return _START.pack(self.start) + (b"" if slots == _NO_SUMMARY else slots)

    def _append(self, record: bytes) -> None:
        count = len(self.readings)
        if count == len(self._room):
            self._set(self.readings.tobytes())
        self._buffer[count * _RECORD.size : (count + 1) * _RECORD.size] = record
        self.readings = self._room[: count + 1]

    def _set(self, data: bytes) -> None:
        self._buffer = bytearray(data + _SPARE_ROOM)
        self._room = np.frombuffer(self._buffer, READING)
        self._room.flags.writeable = False
        self.readings = self._room[: len(data) // _RECORD.size]
        self.last_at = _RECORD.unpack_from(data, -_RECORD.size)[0] if data else LONG_AGO
