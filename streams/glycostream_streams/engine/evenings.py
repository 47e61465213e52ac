"""When a patient's night begins and ends, by their own clock."""

from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Final
from zoneinfo import ZoneInfo

EVENING: Final = time(20)
MORNING: Final = time(8)


@lru_cache(maxsize=256)  # A site's patients all ask at once.
def next_evening(not_before: int, zone: ZoneInfo, last_night: int) -> int:
    """Find the next 20:00 on a date after `last_night`, an ordinal."""
    today = datetime.fromtimestamp(not_before, zone).date()
    day = max(today, date.fromordinal(last_night + 1))
    while (due := int(datetime.combine(day, EVENING, zone).timestamp())) < not_before:
        day += timedelta(days=1)
    return due


def next_morning(evening: datetime) -> int:
    """Find the 08:00 that ends this evening's night: 11 to 13 hours on, with DST."""
    tomorrow = evening.date() + timedelta(days=1)
    return int(datetime.combine(tomorrow, MORNING, evening.tzinfo).timestamp())
