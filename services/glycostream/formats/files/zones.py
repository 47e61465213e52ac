"""Gives local times their offset, using row order in the hour that the end of DST repeats."""

from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

# Rows of two devices can overlap by a few minutes without the clock having gone back.
_CLOCK_WENT_BACK = timedelta(minutes=10)
# Between them, these zones end DST at the hours and on the days that most of the world does.
_CLOCK_CHANGES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)


def localize(times: Sequence[datetime], zone_name: str) -> list[datetime]:
    """Give each time a fixed offset. The times are in file order, oldest first."""
    zone = ZoneInfo(zone_name)
    steady: dict[date, timezone | None] = {}
    placed, repeated = [], []
    for index, at in enumerate(times):
        if at.tzinfo is not None:
            placed.append(in_zone(at, zone))
            continue
        day = at.date()
        if day not in steady:
            first = _offset(datetime.combine(day, time.min), zone, fold=0)
            last = _offset(datetime.combine(day, time.max), zone, fold=1)
            steady[day] = timezone(first) if first == last else None
        offset = steady[day]
        if offset is None:
            # A time in the hour that spring skips keeps the old offset: that clock was not yet set.
            offset = timezone(_offset(at, zone, fold=0))
            if _offset(at, zone, fold=0) > _offset(at, zone, fold=1):
                repeated.append(index)
        placed.append(datetime.combine(day, at.time(), offset))
    for _, run in groupby(enumerate(repeated), lambda pair: pair[1] - pair[0]):
        for index in _second_pass([index for _, index in run], times):
            placed[index] = times[index].replace(tzinfo=timezone(_offset(times[index], zone, 1)))
    return placed


def without_zone(times: Sequence[datetime]) -> list[datetime]:
    """Take local times as UTC, or as an hour ahead in summer where the rows show DST ending.

    Each time keeps its clock, and the repeated hour keeps both of its passes.
    """
    clocks = [at for at in times if at.tzinfo is None]
    steps_back = [b for a, b in pairwise(clocks) if timedelta() <= a - b <= timedelta(hours=1)]
    for zone in map(ZoneInfo, _CLOCK_CHANGES):
        for at in steps_back:
            if (winter := _offset(at, zone, fold=1)) < _offset(at, zone, fold=0):
                offsets = (
                    placed.utcoffset() or timedelta() for placed in localize(times, zone.key)
                )
                return [
                    at if at.tzinfo else at.replace(tzinfo=timezone(offset - winter))
                    for at, offset in zip(times, offsets, strict=True)
                ]
    return [at if at.tzinfo else at.replace(tzinfo=UTC) for at in times]


def in_zone(at: datetime, zone: ZoneInfo) -> datetime:
    """The same instant on the zone's clock, with a fixed offset so that it sorts correctly."""
    local = at.astimezone(zone)
    return local.replace(tzinfo=timezone(local.utcoffset() or timedelta()), fold=0)


def _offset(at: datetime, zone: ZoneInfo, fold: int) -> timedelta:
    return zone.utcoffset(at.replace(fold=fold)) or timedelta()


def _second_pass(run: list[int], times: Sequence[datetime]) -> list[int]:
    """Of neighbouring rows inside the repeated hour, pick those after the clock went back."""
    steps = [(times[a] - times[b], b) for a, b in pairwise(run)]
    back, index = max(steps, default=(timedelta(), 0))
    if back >= _CLOCK_WENT_BACK:
        return list(range(index, run[-1] + 1))
    # A file sorted by local time has the two passes shuffled together, so each time stands twice.
    # That says nothing if the rows around the hour stand twice as well.
    around = [*times[max(run[0] - 4, 0) : run[0]], *times[run[-1] + 1 : run[-1] + 5]]
    if len(set(around)) < len(around):
        return []
    return [index for back, index in steps if not back]
