"""The recent states and effects of one body: a cache that is rewound and advanced on demand."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import chain, depots, given, kernel, outlook, storage, usual
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_models.physiology.doses import LONG_AGO, NEVER, RECORD_BYTES, stamp
from glycostream_models.physiology.kernel import EFFECTS, Effects
from glycostream_models.physiology.rows import BodyRow, Bytes
from glycostream_models.physiology.schedule import DAY_S, Schedule, lay_out
from glycostream_models.physiology.storage import Header

MAX_STEPS: Final = DAY_S // STEP_S
KEPT_STATES: Final = 8  # A dose up to 35 minutes late re-runs only those minutes.
KEPT_EFFECTS: Final = MAX_STEPS + KEPT_STATES

# The slowest state forgets its past at 0.001155 a minute: to 2e-22 in 30 days. Starting no
# further back than that bounds the work after any gap, and changes only rounding. The
# long-acting depots are slower still, so they are then set from the log.
LONGEST_RUN: Final = 30 * MAX_STEPS

_NO_SERIES: Final = np.empty((0, len(EFFECTS)), np.float32)
_NO_STATES: Final = np.empty((0, len(chain.AT_REST)))
_LOOKS_AHEAD_S: Final = 2 * 3600  # As far as the forecaster's outlook.
_SPARE_ROOM: Final = bytes(24 * RECORD_BYTES)  # For a closed loop's rates in two hours.


class Trajectory:
    """What follows from an anchor, a dose log and schedules, which its owner may replace."""

    __slots__ = (
        "_effects",
        "_effects_from",
        "_head",
        "_plan",
        "_plan_from",
        "_plan_until",
        "_states",
        "_states_from",
        "header",
        "history",
        "log",
        "schedules",
    )

    def __init__(
        self,
        header: Header,
        schedules: tuple[Schedule, ...] = (),
        history: bytes = b"",
        log: bytes = b"",
    ) -> None:
        self.header, self.schedules, self.history, self.log = header, schedules, history, log
        self._head = LONG_AGO
        self._states_from = self._effects_from = self._plan_from = self._plan_until = NEVER
        self._plan = b""
        self._states = _NO_STATES
        self._effects = _NO_SERIES

    def fields(self) -> dict[str, bytes]:
        """The stored fields that are not empty."""
        names = storage.HEADER_FIELD, storage.SCHEDULES_FIELD, storage.HISTORY_FIELD
        own = {name: data for name in names if (data := self.field(name))}
        return own | storage.chunk_fields(self.log)

    def field(self, name: str) -> bytes:
        """One stored field."""
        if name == storage.HEADER_FIELD:
            return storage.pack_header(self.header)
        if name == storage.SCHEDULES_FIELD:
            return storage.pack_schedules(self.schedules)
        if name == storage.HISTORY_FIELD:
            return self.history
        return storage.pack_chunk(self.log, int(name[1:]))

    def rewind(self, at: int) -> None:
        """Drop every mark at or after `at`."""
        if at <= self._head * STEP_S:
            self._head = (at - 1) // STEP_S

    def replace_schedules(self, schedules: tuple[Schedule, ...]) -> None:
        """Use these schedules from now on. The caller rewinds to where they differ."""
        self.schedules = schedules
        self._plan, self._plan_from = b"", NEVER

    def effects(self, first: int, last: int) -> Effects:
        """The effects at marks `first` to `last`. Marks before the anchor repeat the anchor's."""
        anchor = self.header.anchor
        if first < anchor:
            known = self.effects(anchor, max(anchor, last))
            return known[np.maximum(np.arange(first, last + 1) - anchor, 0)]
        if first < self._effects_from:
            self._head = LONG_AGO
        if last > self._head:
            self._advance(last)
        start = first % KEPT_EFFECTS
        end = start + last - first + 1
        if end <= KEPT_EFFECTS:
            return self._effects[start:end].copy()
        return np.concatenate((self._effects[start:], self._effects[: end - KEPT_EFFECTS]))

    def project(self, at: int, steps: int, with_signalling: bool) -> Effects:
        """The effects expected at the marks after `at`, from what is stamped up to then."""
        weight_kg, anchor, state = self.header
        anchor_at = anchor * STEP_S
        if at < anchor_at:
            at = anchor_at
        mark = at // STEP_S
        if mark < self._states_from:
            self._head = LONG_AGO
        if mark > self._head:
            self._advance(mark)
        plan = self._plan_known_at(at, mark, mark + steps)
        if state is not None:
            anchor_at = kernel.UNDER_WAY
        return kernel.run(
            self.log, plan, weight_kg, anchor_at, self._states, mark, mark + steps,
            _NO_SERIES, at, with_signalling,
        )[1:]  # fmt: skip

    def outlook(self, at: int, step_s: int) -> Effects:
        """The rows of outlook.py, at multiples of `step_s` after `at`."""
        first, last = at - outlook.RATES_MATTER_S, at + outlook.HORIZONS * step_s
        plan = self._plan_known_at(at, first // STEP_S, last // STEP_S)
        return outlook.still_to_come(self.log, plan, self.header.weight_kg, at, step_s)

    def rate_at(self, at: int) -> given.RunningRate:
        """The rate that is running at `at`."""
        plan = self._plan_known_at(at, at // STEP_S, at // STEP_S)
        return given.RunningRate(*given.rate_at(self.log, plan, at))

    def history_until(self, at: int) -> usual.Slots:
        """The 14 days of insulin before `at`, which is no earlier than the anchor."""
        anchor = self.header.anchor
        plan = self._plan_for(max(anchor, (at - usual.SPAN_S) // STEP_S), at // STEP_S)
        return usual.advance(self.history, self.log, plan, anchor * STEP_S, at)

    def as_row(self, earliest: int, latest: int, is_empty: bool) -> BodyRow | None:
        """A row for events stamped in that span; None if the anchor or a schedule is within it."""
        weight_kg, anchor, state = self.header
        if anchor * STEP_S > earliest or (self.schedules and self.schedules[-1].since > earliest):
            return None
        first, last = earliest - outlook.RATES_MATTER_S, latest + _LOOKS_AHEAD_S
        plan, log = self._plan_for(first // STEP_S, last // STEP_S), b"" if is_empty else self.log
        values = (
            weight_kg,
            anchor * STEP_S if state is None else kernel.UNDER_WAY,
            max(anchor, self._plan_from) if self.schedules else anchor,
            is_empty,
            bool(self.schedules and self.schedules[-1].segments),
            *(self._head, self._states_from, self._effects_from, len(log), NEVER, LONG_AGO),
        )
        room = np.frombuffer(bytearray(log + _SPARE_ROOM), np.uint8)
        plan_copy = np.frombuffer(bytearray(plan), np.uint8)
        return BodyRow(values, room, plan_copy, self._states, self._effects)

    def follow_row(self, rows: NDArray[np.void], index: int, log: Bytes) -> range:
        """Take what compiled code has changed, and give the chunks that it has added doses to."""
        *marks, size, first, last = rows.item(index)[-6:]
        self._head, self._states_from, self._effects_from = marks
        if first > last:
            return range(0)
        self.log = log[:size].tobytes()
        rows["added_from"][index], rows["added_until"][index] = NEVER, LONG_AGO
        return range(first // CHUNK_S, last // CHUNK_S + 1)

    def state_at(self, mark: int) -> chain.Floats:
        """The state at a mark after the anchor, leaving the cache as it is."""
        states, first = self._origin(mark, 1)
        self._run(states, first, mark, _NO_SERIES)
        return states[0]

    def _origin(self, last: int, rows: int) -> tuple[chain.Floats, int]:
        _, anchor, state = self.header
        first = max(anchor, last - LONGEST_RUN)
        if state is None:
            state = chain.AT_REST
            times = [schedule.since for schedule in self.schedules[:1]]
            times += [stamp(self.log, 0)] if self.log else []
            first = max(first, min([last - KEPT_EFFECTS] + [at // STEP_S - 1 for at in times]))
        if first > anchor:
            state = depots.with_slow_depots(state, self.log, first * STEP_S)
        return state[None].repeat(rows, 0), first

    def _advance(self, last: int) -> None:
        first = self._head
        if first < self._states_from or first < self.header.anchor or last - first > LONGEST_RUN:
            self._states, first = self._origin(last, KEPT_STATES)
            self._effects = np.empty((KEPT_EFFECTS, len(EFFECTS)), np.float32)
            self._states_from = self._effects_from = first
        self._run(self._states, first, last, self._effects)
        self._head = last
        if last - KEPT_STATES >= self._states_from:
            self._states_from = last - KEPT_STATES + 1
        if last - KEPT_EFFECTS >= self._effects_from:
            self._effects_from = last - KEPT_EFFECTS + 1

    def _run(self, states: chain.Floats, first: int, last: int, series: Effects) -> None:
        weight_kg, anchor, state = self.header
        anchor_at = anchor * STEP_S if state is None else kernel.UNDER_WAY
        plan = self._plan_for(first, last)
        kernel.run(self.log, plan, weight_kg, anchor_at, states, first, last, series, NEVER, True)

    def _plan_known_at(self, at: int, first: int, last: int) -> bytes:
        if self.schedules and self.schedules[-1].since > at:
            known = [schedule for schedule in self.schedules if schedule.since <= at]
            return lay_out(known, first * STEP_S, (last + 1) * STEP_S)
        return self._plan_for(first, last)

    def _plan_for(self, first: int, last: int) -> bytes:
        if self.schedules and not self._plan_from <= first <= last < self._plan_until:
            # From the anchor where that is near, so that moving it needs no new plan.
            self._plan_from = min(first, max(self.header.anchor, last - 2 * MAX_STEPS))
            self._plan_until = last + MAX_STEPS
            start, end = self._plan_from * STEP_S, self._plan_until * STEP_S
            self._plan = lay_out(self.schedules, start, end)
        return self._plan
