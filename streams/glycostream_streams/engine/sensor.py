"""One sensor's trace, and whether a reading of it is live."""

from typing import Final

import msgspec
import numpy as np

from glycostream_streams.engine import trace
from glycostream_streams.engine.clock_check import ClockCheck
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.engine.window import Window

LIVE_S: Final = 20 * 60
_IN_TRANSIT_S: Final = 5 * 60  # How long an uploader commonly holds a reading.


class SensorState(msgspec.Struct, array_like=True, gc=False):
    """Stored, so new fields go last. Names are keys, and 0 is a trace that has no name yet."""

    number: int  # What the rules know it by. A later sensor may get the same number.
    name: int = 0
    is_sensor_id: bool = False
    newest_at: int = LONG_AGO  # A reading stamped before this is history.
    heard_at: int = LONG_AGO  # Its last live reading.
    in_mmol: bool = False
    stopped_at: int = LONG_AGO
    stop_key: int = 0
    clock: ClockCheck | None = None
    former_name: int = 0
    renamed_at: int = LONG_AGO


def masks_until(at: int, now: int) -> int:
    """Give the time before which a reading masks others.

    A clock that runs ahead says nothing of when its reading was taken. That reading counts from
    its arrival, and masks none that was still on its way then.
    """
    return now - _IN_TRANSIT_S if at > now + trace.JITTER_S else min(at, now)


class Sensor:
    """A sensor's readings, and what is known of the sensor itself."""

    __slots__ = ("state", "window")

    def __init__(self, state: SensorState, window: Window) -> None:
        self.state = state
        self.window = window

    @property
    def is_stopped(self) -> bool:
        """Whether it was taken off, and has not read since."""
        return self.state.stopped_at != LONG_AGO

    def note_arrival(self, at: int, now: int) -> None:
        """Let a new reading mask the ones before it."""
        state = self.state
        state.newest_at = max(state.newest_at, masks_until(at, now))
        if at > state.stopped_at:
            state.stopped_at, state.stop_key = LONG_AGO, 0

    def hear(self, at: int, mg_dl: float, key: int, now: int) -> LiveReading:
        """Describe a live reading that is in the trace."""
        state, heard_at = self.state, at if at < now else now
        reading = self._describe(at, mg_dl, key, heard_at)
        reading.gap_s, state.heard_at, state.clock = heard_at - state.heard_at, heard_at, None
        return reading

    def current(self, now: int) -> LiveReading | None:
        """Describe the newest reading, however old; of several that none masks, the lowest."""
        readings = self.window.readings
        if not len(readings):
            return None
        unmasked = readings[readings["at"] >= min(self.state.newest_at, self.window.last_at)]
        at, mg_dl, key = unmasked[np.argmin(unmasked["mg_dl"])].item()
        return self._describe(at, round(mg_dl, 4), key, min(at, now))

    def withdraw(self, key: int) -> int | None:
        """Remove the reading with this key, and give its time."""
        at = self.window.remove(key)
        if at is not None:
            self.state.newest_at = min(self.state.newest_at, self.window.last_at)
        return at

    def _describe(self, at: int, mg_dl: float, key: int, heard_at: int) -> LiveReading:
        trend, is_slow, flat, frozen, like_compression = trace.describe(self.window.readings, at)
        state = self.state
        return LiveReading(
            heard_at,
            mg_dl,
            trend if trend == trend else None,
            is_slow,
            state.number,
            key,
            state.in_mmol,
            state.stopped_at != LONG_AGO,
            None,
            flat,
            frozen,
            like_compression,
        )
