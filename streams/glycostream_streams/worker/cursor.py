"""Merges timeline records into steps for the engine, skipping repeats. It does no I/O."""

import logging
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Final, NamedTuple

import msgspec

from glycostream_streams import timeline
from glycostream_streams.engine import Engine, Outputs
from glycostream_streams.store.position import NO_TICK_MS, TimelinePosition, refuse_later
from glycostream_streams.timeline import Entry
from glycostream_streams.worker import metrics

# Enough to spread the models' fixed cost, and few enough that the next low waits only moments.
_STEP_ENTRIES: Final = 1000
_STEP_RECORDS: Final = 1000

log = logging.getLogger(__name__)


class RawRecord(NamedTuple):
    """A timeline record as Kafka has it, not yet decoded."""

    offset: int
    value: bytes


@dataclass(slots=True)
class Step:
    """One call of the engine."""

    entries: list[Entry] = field(default_factory=list)
    clock_ms: int = NO_TICK_MS
    outage_end_ms: int | None = None
    wall_ms: int = 0  # The real time that its oldest record stands for,
    entries_wall_ms: int = 0  # and its oldest with entries.

    @property
    def has_tick(self) -> bool:
        """Whether the clock ticks at its end."""
        return self.clock_ms != NO_TICK_MS


class TimelineCursor:
    """An engine with the offset that it has reached, so that both are saved from one moment."""

    def __init__(self, engine: Engine, position: TimelinePosition, partition: int) -> None:
        self.engine = engine
        self.offset = position.offset
        self._start = position
        self._seen = dict(position.seen)
        self._partition = partition
        engine.clock_ms = position.clock_ms

    def position(self) -> TimelinePosition:
        """Give the position, as of now."""
        if self.engine.is_holding:
            raise RuntimeError("the engine has not taken every entry before this position")
        return msgspec.structs.replace(
            self._start,
            offset=self.offset,
            clock_ms=self.engine.clock_ms,
            seen=dict(self._seen),
            patients=len(self.engine.patient_ids()),
        )

    def next_step(
        self,
        records: deque[RawRecord],
        before: float = float("inf"),
        wanted: Callable[[str], bool] | None = None,
    ) -> Step:
        """Take records that follow on without a gap, as many as are the same in one call.

        The step must be applied before anything else looks at the cursor.
        """
        step = Step()
        for _ in range(_STEP_RECORDS):
            while records and records[0].offset < self.offset:
                records.popleft()
            if not records or records[0].offset > self.offset or self.offset >= before:
                break
            record = self._decoded(records[0])
            if record and not _can_join(step, record):
                break
            records.popleft()
            self.offset += 1
            if record:
                self._join(step, record, wanted)
        return step

    def apply(self, step: Step, late: bool = False, may_hold: bool = False) -> Outputs:
        """Run the engine, leaving due nights to be scored in the background."""
        return self.engine.apply(
            step.entries,
            step.clock_ms,
            late=late,
            outage_end_ms=step.outage_end_ms,
            night_budget=0,
            may_hold=may_hold,
        )

    def skip_to(self, offset: int) -> None:
        """Go on after records that Kafka has deleted."""
        if offset > self.offset:
            metrics.DAMAGED.labels("timeline_record").inc(offset - self.offset)
            log.error(
                "Timeline records were deleted before they were taken",
                extra={"partition": self._partition, "first": self.offset, "next": offset},
            )
            self.offset = offset

    def _decoded(self, raw: RawRecord) -> timeline.Record | None:
        try:
            return timeline.decode(raw.value)
        except timeline.UnreadableRecord:
            refuse_later(raw.value, timeline.FORMAT_VERSION, "the timeline")
            metrics.DAMAGED.labels("timeline_record").inc()
            log.error(
                "Skipped a damaged timeline record",
                extra={"partition": self._partition, "offset": raw.offset},
            )
            return None

    def _join(
        self, step: Step, record: timeline.Record, wanted: Callable[[str], bool] | None
    ) -> None:
        seen = self._seen
        for entry in record.entries:
            if entry.origin >= 0:
                if entry.offset <= seen.get(entry.origin, -1):
                    continue
                seen[entry.origin] = entry.offset
            if wanted is None or wanted(entry.patient_id):
                step.entries.append(entry)
        if record.clock_ms is not None:
            step.clock_ms = max(record.clock_ms, step.clock_ms)
        if record.outage_end_ms is not None:
            step.outage_end_ms = record.outage_end_ms
        step.wall_ms = step.wall_ms or record.wall_ms
        if step.entries:
            step.entries_wall_ms = step.entries_wall_ms or record.wall_ms


def _can_join(step: Step, record: timeline.Record) -> bool:
    # The engine applies an outage first and the tick last, wherever they stood among the entries.
    if record.outage_end_ms and (step.entries or step.has_tick or step.outage_end_ms):
        return False
    if record.entries and record.entries[0].received_ms <= step.clock_ms:
        return False
    return len(step.entries) < _STEP_ENTRIES
