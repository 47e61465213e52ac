"""Basal schedules, which follow the patient's wall clock, laid out in epoch time."""

import math
import struct
from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Final, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from glycostream_models.physiology.doses import MAX_AMOUNT, NEVER, TIME_LIMIT

DAY_S: Final = 86_400

# From `at`, this rate is scheduled. NaN is no schedule.
PLAN_RECORD: Final = np.dtype([("at", "<i8"), ("units_per_hour", "<f4")])
RATE_FROM: Final = struct.Struct("<qf")


class Schedule(NamedTuple):
    """Packed (second of the local day, rate) pairs in force from `since`; empty for none."""

    since: int
    zone: ZoneInfo
    segments: bytes


def make_schedule(since: int, zone_name: str, segments: Iterable[tuple[int, float]]) -> Schedule:
    """Check and sort a schedule. Raises ValueError if it is impossible."""
    rates = dict(sorted(segments))
    if not -TIME_LIMIT < since < TIME_LIMIT:
        raise ValueError("a schedule's start must be in epoch seconds")
    if not all(0 <= start < DAY_S and 0 <= rate <= MAX_AMOUNT for start, rate in rates.items()):
        raise ValueError("a schedule needs times within a day and rates that are not negative")
    try:
        zone = ZoneInfo(zone_name)
    except (KeyError, ValueError, OSError):
        raise ValueError("a schedule's time zone is unknown") from None
    return Schedule(since, zone, b"".join(RATE_FROM.pack(int(s), r) for s, r in rates.items()))


def lay_out(schedules: Sequence[Schedule], start: int, end: int) -> bytes:
    """PLAN_RECORDs that are right throughout [start, end). The first is at the first `since`."""
    rows: list[tuple[int, float]] = []
    untils = [schedule.since for schedule in schedules[1:]] + [NEVER]
    for schedule, until in zip(schedules, untils, strict=False):
        rates = list(_rates(schedule, max(start, schedule.since), min(end, until)))
        rows += [(schedule.since, rates[0][1] if rates else math.nan), *rates[1:]]
    return b"".join(RATE_FROM.pack(*row) for row in rows)


def _rates(schedule: Schedule, start: int, end: int) -> Iterator[tuple[int, float]]:
    if not schedule.segments:
        return
    starts, rates = zip(*RATE_FROM.iter_unpack(schedule.segments), strict=True)

    def offset_s(at: int) -> int:
        offset = datetime.fromtimestamp(at, schedule.zone).utcoffset()
        return int(offset.total_seconds()) if offset else 0

    at = start
    while at < end:
        offset = offset_s(at)
        second = (at + offset) % DAY_S
        following = bisect_right(starts, second)
        yield at, rates[following - 1]  # Before the day's first segment, the last one holds.
        until = at - second + (starts[following] if following < len(starts) else DAY_S + starts[0])
        if offset_s(until) != offset:
            until = at + bisect_left(range(at, until), True, key=lambda t: offset_s(t) != offset)
        at = until


def with_schedule(schedules: Sequence[Schedule], new: Schedule) -> tuple[Schedule, ...]:
    """Put a schedule in its place, unless it only repeats the one before."""
    before = [schedule for schedule in schedules if schedule.since < new.since]
    after = [schedule for schedule in schedules if schedule.since > new.since]
    is_news = before[-1][1:] != new[1:] if before else bool(new.segments)
    return (*before, new, *after) if is_news else (*before, *after)
