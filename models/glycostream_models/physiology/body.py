"""One patient's doses and meals, and their effects."""

from collections.abc import Iterable, Mapping
from typing import Final, Self

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import (
    anchoring,
    doses,
    ordering,
    outlook,
    signalling,
    storage,
    usual,
)
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_models.physiology.doses import DOSE_RECORD, LONG_AGO, RECORD_BYTES, Log
from glycostream_models.physiology.given import RunningRate
from glycostream_models.physiology.kernel import Effects
from glycostream_models.physiology.packing import ENDS_RATES, Dose, pack
from glycostream_models.physiology.rows import BodyRow, Bytes
from glycostream_models.physiology.schedule import make_schedule, with_schedule
from glycostream_models.physiology.storage import HEADER_FIELD, NO_ANCHOR, SCHEDULES_FIELD, Header
from glycostream_models.physiology.trajectory import MAX_STEPS, Trajectory
from glycostream_models.physiology.usual import UsualDoses

_RESTING: Final = np.tile(np.array([0, 0, 0, signalling.AT_REST[-1]], np.float32), (MAX_STEPS, 1))
_KEY_BYTES: Final = 8
_TYPE_BYTE: Final = 8


class Body:
    """A dose log and the model state at an anchor, from which all effects follow.

    Effects depend only on those two, to the bit: not on the order in which doses arrived, nor on
    when effects were asked for, nor on a round trip through `fields`. Times are epoch seconds.
    """

    __slots__ = ("_changed", "_course", "_usual")

    def __init__(self, weight_kg: float) -> None:
        self._course = Trajectory(Header(storage.checked_weight(weight_kg), NO_ANCHOR, None))
        self._changed: tuple[str, ...] = (HEADER_FIELD,)
        self._usual: UsualDoses | None = None

    @property
    def is_empty(self) -> bool:
        """Whether there is no dose, meal or schedule, and no trace of earlier insulin."""
        course = self._course
        if course.schedules or course.header.state is not None:
            return False
        return not course.log or doses.says_nothing(course.log)

    def add(self, dose: Dose) -> bool:
        """Log a dose, replacing one with its key. False if it is a duplicate.

        Of two copies, the one with a key is kept, so that it can be corrected or retracted.
        """
        return self._add(pack(dose), dose.type == "basal")

    def join(self, other: "Body") -> None:
        """Take the doses of another record of the same patient, with the same anchor.

        What lies before the anchor, depots and usual doses, is taken only if this has none.
        """
        own, log = self._course, other.log
        has_schedule = any(schedule.segments for schedule in own.schedules)
        schedules = own.schedules if has_schedule else other._course.schedules
        stored = self.fields()
        if own.header.state is None:
            self._course, log = Trajectory(*storage.unpack(other.fields())), own.log
            self.set_weight(own.header.weight_kg)
        self._course.replace_schedules(schedules)
        self._course.rewind(LONG_AGO)
        self._usual, self._changed = None, tuple({*self._changed, *stored, *self.fields()})
        for offset in range(0, len(log), RECORD_BYTES):
            self._add(log[offset : offset + RECORD_BYTES], True)

    def _add(self, record: bytes, is_basal: bool) -> bool:
        log = self._course.log
        place, same_key, twin = ordering.locate(log, record)
        if same_key >= 0 or twin >= 0:
            old = same_key if same_key >= 0 else twin
            kept = log[old : old + RECORD_BYTES]
            # Copies without keys may differ in duration or route; their bytes pick the same
            # winner in either order.
            if kept == record or (
                not any(record[-_KEY_BYTES:]) and (any(kept[-_KEY_BYTES:]) or kept > record)
            ):
                return False
            self._delete(old)
            self._add(record, is_basal)
            return same_key >= 0
        self._course.log = b"".join((log[:place], record, log[place:]))
        self._touch(record, is_basal)
        return True

    def remove(self, key: int) -> bool:
        """Withdraw the dose with this key. False if the log has none."""
        log = self._course.log
        offset = ordering.locate(log, pack(Dose("resume", 0, key=key)))[1] if log else -1
        if offset >= 0:
            self._delete(offset)
            if log[offset + _TYPE_BYTE] == doses.RESUME:
                self.remove(~key)  # If it was an end of rates, its end of nutrition.
        return offset >= 0

    def end_rates(self, at: int, key: int) -> None:
        """End every rate, suspension and nutrition order set before `at`, as a new stay does."""
        self.add(Dose("resume", at - 1, key=key, state=ENDS_RATES))
        self.add(Dose("nutrition", at - 1, key=key and ~key, state="eating"))

    def set_weight(self, weight_kg: float) -> None:
        """Use this weight for everything since the anchor."""
        course = self._course
        if weight_kg != course.header.weight_kg:
            course.header = course.header._replace(weight_kg=storage.checked_weight(weight_kg))
            course.rewind(LONG_AGO)
            self._mark(HEADER_FIELD)

    def set_schedule(
        self, since: int, zone_name: str, segments: Iterable[tuple[int, float]]
    ) -> None:
        """From `since`, follow these (seconds after local midnight, U/h) pairs, if any."""
        course = self._course
        schedules = with_schedule(course.schedules, make_schedule(since, zone_name, segments))
        if schedules != course.schedules:
            course.replace_schedules(schedules)
            course.rewind(since)
            self._usual = None
            self._mark(SCHEDULES_FIELD)

    def forget_before(self, at: int) -> None:
        """Move the anchor forward to `at`, and drop the doses that no longer bear on anything."""
        course = self._course
        if at // STEP_S > course.header.anchor:
            self._usual = None
            for field in anchoring.move_anchor(course, at // STEP_S):
                self._mark(field)

    def effects(self, end: int, steps: int) -> Effects:
        """EFFECTS at the last `steps` five-minute marks up to `end`, oldest first."""
        _check_steps(steps)
        if self.is_empty:
            return _RESTING[:steps].copy()
        last = int(end) // STEP_S
        return self._course.effects(last - steps + 1, last)

    def project(self, at: int, steps: int, signalling: bool = True) -> Effects:
        """EFFECTS expected at the marks after `at`. Without signalling, GLUT4 keeps its value."""
        _check_steps(steps)
        if self.is_empty:
            return _RESTING[:steps].copy()
        return self._course.project(int(at), steps, signalling)

    def outlook(self, at: int, step_s: int = 900) -> Effects:
        """Insulin action and absorption still to come by each of 8 steps: see outlook.py."""
        return self._course.outlook(int(at), step_s)

    def on_board(self, at: int) -> tuple[float, float]:
        """The units of boluses yet to act, and the grams yet to be absorbed. NaN is unknown."""
        course, schedules = self._course, self._course.schedules
        is_scheduled = bool(schedules and schedules[-1].segments and schedules[-1].since <= at)
        return outlook.on_board(course.log, course.header.weight_kg, int(at), is_scheduled)

    def rate_at(self, at: int) -> RunningRate:
        """The basal, temporary or intravenous rate that is running at `at`."""
        return self._course.rate_at(int(at))

    @property
    def usual(self) -> UsualDoses:
        """What is usual by the 14 days before the anchor, which no recent dose can change."""
        if self._usual is None:
            self._usual = self.usual_before(LONG_AGO)
        return self._usual

    def usual_before(self, at: int) -> UsualDoses:
        """What is usual by the 14 days before `at`, or before the anchor if that is later."""
        until = max(int(at), self._course.header.anchor * STEP_S)
        return UsualDoses(*usual.summarise(self._course.history_until(until)))

    @property
    def log(self) -> bytes:
        """The packed DOSE_RECORDs, for compiled code. Some may be later than the moment asked."""
        return self._course.log

    def doses(self, since: int, until: int) -> Log:
        """The logged DOSE_RECORDs stamped from `since` to `until` inclusive; read-only."""
        log = self._course.log
        low, high = doses.span(log, int(since), int(until) + 1) if log else (0, 0)
        return np.frombuffer(log[low:high], DOSE_RECORD)

    def last_insulin_at(self, at: int) -> int | None:
        """When the newest insulin, pump command or schedule up to `at` was stamped."""
        course = self._course
        newest = doses.latest(course.log, int(at), False) if course.log else LONG_AGO
        for schedule in course.schedules:
            if newest < schedule.since <= at and schedule.segments:
                newest = schedule.since
        return newest if newest > LONG_AGO else None

    def last_meal_at(self, at: int) -> int | None:
        """When the newest logged meal up to `at` was eaten, or a feed last ran."""
        log = self._course.log
        newest = doses.latest(log, int(at), True) if log else LONG_AGO
        return newest if newest > LONG_AGO else None

    def as_row(self, earliest: int, latest: int) -> BodyRow | None:
        """A row that holds for events stamped in that span, if one can: see rows.py."""
        return self._course.as_row(earliest, latest, self.is_empty)

    def follow_row(self, rows: NDArray[np.void], index: int, log: Bytes) -> None:
        """Take what compiled code has changed in the row and log that `as_row` gave."""
        for chunk in self._course.follow_row(rows, index, log):
            self._mark(storage.chunk_field(chunk * CHUNK_S))

    def fields(self) -> dict[str, bytes]:
        """Everything that `from_fields` needs. Every name starts with "b"."""
        return self._course.fields()

    def take_changes(self) -> dict[str, bytes | None]:
        """The fields changed since the last call. None is a field to delete."""
        if not self._changed:
            return {}
        changed, self._changed = self._changed, ()
        return {name: self._course.field(name) or None for name in changed}

    @classmethod
    def from_fields(cls, fields: Mapping[str, bytes]) -> Self:
        """Rebuild a body. Raises ValueError for damaged fields, NewerBodyFormat for later ones."""
        course = Trajectory(*storage.unpack(fields))
        body = cls(course.header.weight_kg)
        body._course = course
        # The header's version covers every field, so an earlier format is rewritten whole.
        body._changed = () if fields[HEADER_FIELD][0] == storage.VERSION else tuple(body.fields())
        return body

    def _delete(self, offset: int) -> None:
        log = self._course.log
        self._course.log = log[:offset] + log[offset + RECORD_BYTES :]
        self._touch(log[offset : offset + RECORD_BYTES], True)

    def _touch(self, record: bytes, may_start_steady: bool) -> None:
        at = doses.stamp(record, 0)
        # A mark shows the moment before the doses stamped on it, except for a steady start.
        self._course.rewind(at if may_start_steady else at + 1)
        self._mark(storage.chunk_field(at))
        if at < self._course.header.anchor * STEP_S:
            self._usual = None
            if anchoring.follow_late_depot(self._course, record):
                self._mark(HEADER_FIELD)

    def _mark(self, field: str) -> None:
        if field not in self._changed:
            self._changed += (field,)


def _check_steps(steps: int) -> None:
    if not 1 <= steps <= MAX_STEPS:
        raise ValueError(f"steps must be from 1 to {MAX_STEPS}")
