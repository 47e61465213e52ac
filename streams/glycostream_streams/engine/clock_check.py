"""Tells a feed with a wrong clock from a backfill: only the first keeps the sensor's pace."""

from typing import Final

import msgspec

from glycostream_streams.engine.trace import UNBROKEN_GAP_S

READINGS_IN_A_ROW: Final = 3
SAME_UPLOAD_S: Final = 20  # Readings that arrive closer than this were sent together.
PACE_TOLERANCE: Final = 0.4  # Of the time between two readings: 2 minutes in 5.


class Upload(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The newest reading of one upload, and how many uploads in a row have kept the pace."""

    at: int
    arrived_at: int
    count: int


class ClockCheck(msgspec.Struct, array_like=True, gc=False):
    """One sensor's run of readings that were too far ahead or behind to be live."""

    last: Upload | None = None
    before: Upload | None = None

    @property
    def is_wrong(self) -> bool:
        """Whether the run shows that the clock is wrong."""
        return self.last is not None and self.last.count >= READINGS_IN_A_ROW

    def take(self, at: int, now: int) -> bool:
        """Note a reading. False if it is no newer than the last, as when one is sent again."""
        last = self.last
        if last is None or now - last.arrived_at > UNBROKEN_GAP_S:
            self.before = None
        elif at <= last.at:
            return False
        elif now - last.arrived_at > SAME_UPLOAD_S:
            self.before = last
        count = 1
        if before := self.before:
            stamped_s, waited_s = at - before.at, now - before.arrived_at
            if abs(waited_s - stamped_s) <= PACE_TOLERANCE * stamped_s:
                count += before.count
        self.last = Upload(at, now, count)
        return True
