"""Decides whether the nights scored now are marked `late`."""

from typing import Final

from glycostream_streams.engine import Engine
from glycostream_streams.store.position import NO_TICK_MS
from glycostream_streams.worker.cursor import Step

_QUARTER_HOUR_MS: Final = 15 * 60_000  # In every zone, 20:00 falls on one.


class Lateness:
    """Once late, it stays so until the nights that were waiting have been scored."""

    def __init__(self, late_after_s: float) -> None:
        self.is_late = False
        self._late_after_s = late_after_s
        self._until_ms = NO_TICK_MS

    def of(self, step: Step, engine: Engine, lag_s: float) -> bool:
        """Judge a step that the engine is about to take."""
        if step.outage_end_ms and engine.clock_ms != NO_TICK_MS:
            # An outage leaves no lag to see: its end is the present.
            missed_ms = (engine.clock_ms // _QUARTER_HOUR_MS + 1) * _QUARTER_HOUR_MS
            if step.outage_end_ms - missed_ms > 1000 * self._late_after_s:
                self._until_ms = step.outage_end_ms - int(1000 * self._late_after_s)
        self.is_late = (
            lag_s > self._late_after_s
            or engine.clock_ms < self._until_ms
            or (self.is_late and engine.nights_waiting)
        )
        return self.is_late
