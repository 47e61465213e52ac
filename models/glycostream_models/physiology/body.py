"""One patient's doses and meals, and their effects."""

from collections.abc import Iterable, Mapping
from typing import Final, Self

import numpy as np

from glycostream_models.physiology import delivery, doses, signalling, storage
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.doses import DOSE_RECORD, LONG_AGO, RECORD_BYTES, Dose, Log
from glycostream_models.physiology.kernel import Effects
from glycostream_models.physiology.schedule import lay_out, make_schedule
from glycostream_models.physiology.storage import HEADER_FIELD, NO_ANCHOR, SCHEDULES_FIELD, Header
from glycostream_models.physiology.trajectory import MAX_STEPS, Trajectory

_RESTING: Final = np.tile(np.array([0, 0, 0, signalling.AT_REST[-1]], np.float32), (MAX_STEPS, 1))
_KEY_BYTES: Final = 8


class Body:
    """A dose log and the model state at an anchor, from which all effects follow.

    Effects depend only on those two, to the bit: not on the order in which doses arrived, nor on
    when effects were asked for, nor on a round trip through `fields`. Times are epoch seconds.
    """

    __slots__ = ("_changed", "_course")

    def __init__(self, weight_kg: float) -> None:
        self._course = Trajectory(Header(storage.checked_weight(weight_kg), NO_ANCHOR, None))
        self._changed: tuple[str, ...] = (HEADER_FIELD,)

    @property
    def is_empty(self) -> bool:
        """Whether there is no dose, meal or schedule, and no trace of earlier insulin."""
        course = self._course
        return not (course.log or course.schedules) and course.header.state is None

    def add(self, dose: Dose) -> bool:
        """Log a dose, replacing one with its key. False if it is a duplicate.

        Of two copies, the one with a key is kept, so that it can be corrected or retracted.
        """
        record = doses.pack(dose)
        log = self._course.log
        place, same_key, twin = doses.locate(log, record)
        if same_key >= 0 or twin >= 0:
            old = same_key if same_key >= 0 else twin
            kept = log[old : old + RECORD_BYTES]
            # Copies without keys may differ in duration or route; their bytes pick the same
            # winner in either order.
            if kept == record or (not dose.key and (any(kept[-_KEY_BYTES:]) or kept > record)):
                return False
            self._delete(old)
            self.add(dose)
            return same_key >= 0
        self._course.log = b"".join((log[:place], record, log[place:]))
        self._touch(dose.at, dose.type == "basal")
        return True

    def remove(self, key: int) -> bool:
        """Withdraw the dose with this key. False if the log has none."""
        log = self._course.log
        offset = doses.locate(log, doses.pack(Dose("resume", 0, key=key)))[1] if log else -1
        if offset >= 0:
            self._delete(offset)
        return offset >= 0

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
        new = make_schedule(since, zone_name, segments)
        before = [schedule for schedule in course.schedules if schedule.since < since]
        after = [schedule for schedule in course.schedules if schedule.since > since]
        is_news = before[-1][1:] != new[1:] if before else bool(new.segments)
        schedules = (*before, new, *after) if is_news else (*before, *after)
        if schedules != course.schedules:
            course.replace_schedules(schedules)
            course.rewind(since)
            self._mark(SCHEDULES_FIELD)

    def forget_before(self, at: int) -> None:
        """Move the anchor forward to `at`, and drop the doses that no longer bear on anything."""
        course = self._course
        weight_kg, anchor, state = course.header
        mark = at // STEP_S
        if mark <= anchor:
            return
        at = mark * STEP_S
        if state is not None or (
            not self.is_empty
            and delivery.began_before(course.log, lay_out(course.schedules[:1], at, at), at)
        ):
            state = course.state_at(mark)
        course.header = Header(weight_kg, mark, state)
        self._mark(HEADER_FIELD)

        if course.log and (spent := delivery.spent(course.log, at)).any():
            old = np.frombuffer(course.log, DOSE_RECORD, len(spent))
            for field in storage.chunk_fields(old[spent].tobytes()):
                self._mark(field)
            course.log = old[~spent].tobytes() + course.log[old.nbytes :]
        if superseded := sum(schedule.since <= at for schedule in course.schedules[1:]):
            course.replace_schedules(course.schedules[superseded:])
            self._mark(SCHEDULES_FIELD)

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
        """When the newest logged meal up to `at` was eaten."""
        log = self._course.log
        newest = doses.latest(log, int(at), True) if log else LONG_AGO
        return newest if newest > LONG_AGO else None

    def fields(self) -> dict[str, bytes]:
        """Everything that `from_fields` needs. Every name starts with "b"."""
        own = {
            name: data for name in (HEADER_FIELD, SCHEDULES_FIELD) if (data := self._field(name))
        }
        return own | storage.chunk_fields(self._course.log)

    def take_changes(self) -> dict[str, bytes | None]:
        """The fields changed since the last call. None is a field to delete."""
        if not self._changed:
            return {}
        changed, self._changed = self._changed, ()
        return {name: self._field(name) or None for name in changed}

    @classmethod
    def from_fields(cls, fields: Mapping[str, bytes]) -> Self:
        """Rebuild a body. Raises ValueError for damaged fields, NewerBodyFormat for later ones."""
        header, schedules, log = storage.unpack(fields)
        body = cls(header.weight_kg)
        body._course.header, body._course.schedules, body._course.log = header, schedules, log
        body._changed = ()
        return body

    def _field(self, name: str) -> bytes:
        if name == HEADER_FIELD:
            return storage.pack_header(self._course.header)
        if name == SCHEDULES_FIELD:
            return storage.pack_schedules(self._course.schedules)
        return storage.pack_chunk(self._course.log, int(name[1:]))

    def _delete(self, offset: int) -> None:
        log = self._course.log
        self._course.log = log[:offset] + log[offset + RECORD_BYTES :]
        self._touch(doses.stamp(log, offset), True)

    def _touch(self, at: int, may_start_steady: bool) -> None:
        # A mark shows the moment before the doses stamped on it, except for a steady start.
        self._course.rewind(at if may_start_steady else at + 1)
        self._mark(storage.chunk_field(at))

    def _mark(self, field: str) -> None:
        if field not in self._changed:
            self._changed += (field,)


def _check_steps(steps: int) -> None:
    if not 1 <= steps <= MAX_STEPS:
        raise ValueError(f"steps must be from 1 to {MAX_STEPS}")


def warm_up() -> None:
    """Compile or load every kernel now, so that no patient's first dose waits for it."""
    body = Body(70)
    body.add(Dose("basal", STEP_S, 1.0))
    body.forget_before(2 * STEP_S)
    body.last_meal_at(STEP_S)
    body.doses(0, STEP_S)
    Body.from_fields(body.fields())
