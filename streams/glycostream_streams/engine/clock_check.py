"""Tells a feed with a wrong clock from a backfill: only the first keeps the sensor's pace."""

from typing import Final

import msgspec

from glycostream_streams.engine.trace import UNBROKEN_GAP_S

READINGS_IN_A_ROW: Final = 3
SAME_UPLOAD_S: Final = 20  # Readings that arrive closer than this were sent together.
PACE_TOLERANCE: Final = 0.4  # Of the time between two readings: 2 minutes in 5.


class UploadTiming(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """The newest reading of one upload, and how many uploads in a row have kept the pace."""

    at: int
    arrived_at: int
    count: int

    def is_followed_by(self, at: int, now: int) -> bool:
        """Whether a reading has arrived as long after this one as it was stamped after it."""
        stamped_s, waited_s = at - self.at, now - self.arrived_at
        return abs(waited_s - stamped_s) <= PACE_TOLERANCE * stamped_s


class ClockCheck(msgspec.Struct, array_like=True, gc=False):
    """One sensor's run of readings that were too far ahead or behind to be live."""

    # The newest last. Two are kept before it, so that a reading sent again breaks no run.
    uploads: list[UploadTiming] = msgspec.field(default_factory=list)

    @property
    def is_wrong(self) -> bool:
        """Whether the run shows that the clock is wrong."""
        return bool(self.uploads) and self.uploads[-1].count >= READINGS_IN_A_ROW

    def take(self, at: int, now: int) -> bool:
        """Note a reading. False if it is not the feed's newest, as when one is sent again."""
        recent = [each for each in self.uploads if now - each.arrived_at <= UNBROKEN_GAP_S]
        earlier = recent[-2:]
        if recent and now - recent[-1].arrived_at <= SAME_UPLOAD_S:
            if at <= recent[-1].at:
                return False
            earlier = recent[-3:-1]
        counts = (each.count for each in earlier if each.is_followed_by(at, now))
        self.uploads = [*earlier, UploadTiming(at, now, 1 + max(counts, default=0))]
        return self.is_wrong or all(at > each.at for each in earlier)
