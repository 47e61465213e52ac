"""Reads a date and time, however it is spelled."""

import re
import unicodedata
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from typing import Final

from glycostream.formats.files.cells import number, words

_CLOCK: Final = re.compile(
    r"(?<![\d:+])(?P<hour>\d{1,2})[:h](?P<minute>\d\d)(?::(?P<second>\d\d)(?P<part>[.,]\d+)?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\b\.?)?(?: ?uhr)?"
    r" ?(?P<utc>z\b|utc|gmt)? ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?(?![\d/.-]))?"
)
_COMPACT: Final = re.compile(r"\d{8}T\d{4}(\d\d)?(Z|[+-]\d{4})?")
_DOTTED_CLOCK: Final = re.compile(r"(?<=\d)[ t](\d{1,2})\.(\d\d)(?:\.(\d\d))?$")
_MONTH_NAMES: Final = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER: Final = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|t|at|de|of|[年月日]"
    # A zone's abbreviation can mean several offsets, so the time stays a local one.
    r"|[ecmp][sd]t|[cew]es?t|mes?z|[bijk]st|(a[cew]|nz)[sd]t"
)
ORDER_NAMES: Final = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_EPOCH: Final = datetime.fromisoformat("1899-12-30")
_UNIX_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)


def time_in(cell: str, order: str) -> datetime | None:
    """Read one cell whose order of day, month and year is known."""
    if at := standard_time(cell):
        return at
    parts = split_clock(cell)
    day = parts and date_in(parts[0], order)
    return datetime.combine(day, parts[1]) if parts and day else None


def is_time(cell: str) -> bool:
    """Whether the cell could be a date with a time."""
    return any(time_in(cell, order) for order in ORDER_NAMES)


def minutes_between(start: str, end: str) -> float | None:
    """Give the minutes from one cell to a later one, in the order of dates that gives fewest."""
    pairs = ((time_in(start, order), time_in(end, order)) for order in ORDER_NAMES)
    lengths = (b.replace(tzinfo=None) - a.replace(tzinfo=None) for a, b in pairs if a and b)
    seconds = min((each.total_seconds() for each in lengths if each >= timedelta()), default=None)
    return None if seconds is None else round(seconds / 60, 1)


def with_clock(day: str, clock: str) -> str:
    """Join a date and a time of day that stand in separate cells."""
    if (fraction := number(clock)) is not None and 0 <= fraction < 1 and len(clock) != 4:
        clock = str(timedelta(seconds=min(round(fraction * 86_400), 86_399)))
    return f"{_date_alone(day)} {clock}" if clock else ""


@lru_cache(maxsize=1024)
def _date_alone(day: str) -> str:
    if (serial := number(day)) and 15_000 < serial < 75_000:
        return (_SPREADSHEET_EPOCH + timedelta(days=int(serial))).date().isoformat()
    # A workbook gives a date cell the time of midnight.
    return re.sub("[ T]00:00(:00)?$", "", day)


def standard_time(cell: str) -> datetime | None:
    """Read ISO 8601, a spreadsheet's day number, or Unix time."""
    if (len(cell) > 15 and cell[10] in "Tt " and cell[13] == ":") or _COMPACT.fullmatch(cell):
        try:
            return datetime.fromisoformat(cell)
        except ValueError:
            pass
    if "/" in cell or ":" in cell or (value := number(cell)) is None:
        return None
    if 15_000 < value < 75_000:
        return _SPREADSHEET_EPOCH + timedelta(seconds=round(value * 86_400))
    if cell.isdigit() and len(cell) in (12, 14) and cell.startswith(("19", "20")):
        return standard_time(f"{cell[:8]}T{cell[8:]}")
    # A spreadsheet shows Unix milliseconds as 1.7E+12, and saves them so: the time is gone.
    if "e" not in cell.lower():
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 < value / per_second < 4.2e9:
                return _UNIX_EPOCH + timedelta(milliseconds=round(value / per_second * 1000))
    return None


def split_clock(cell: str) -> tuple[str, time] | None:
    """Part a cell into the text of its date, and its time of day."""
    cell = cell[:80]
    day, _, clock = cell.partition(" ")
    if ":" in clock and not day.strip("0123456789./-"):
        # Such a date holds no clock, and the clocks alone come again each day.
        parts = _split_known_clock(clock)
        return parts and (f"{day} {parts[0]}", parts[1])
    return _split_clock(cell)


def _split_clock(cell: str) -> tuple[str, time] | None:
    text = unicodedata.normalize("NFKC", cell).lower()
    if ":" not in text:
        text = _DOTTED_CLOCK.sub(lambda found: " " + ":".join(filter(None, found.groups())), text)
    clock = _CLOCK.search(text)
    if clock is None:
        return None
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12 and clock["half"] == "a":
            return None
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    microsecond = int((clock["part"] or ".")[1:7].ljust(6, "0"))
    try:
        zone = UTC if clock["utc"] else None
        if clock["sign"]:
            offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
            zone = timezone(-offset if clock["sign"] == "-" else offset)
        of_day = time(hour, int(clock["minute"]), int(clock["second"] or 0), microsecond, zone)
    except ValueError:
        return None
    return f"{text[: clock.start()]} {text[clock.end() :]}", of_day


_split_known_clock: Final = lru_cache(maxsize=8192)(_split_clock)


@lru_cache(maxsize=8192)
def date_in(text: str, order: str) -> date | None:
    """Read a date. The order counts only where the spelling leaves it open."""
    parts = [p for p in re.findall(r"[0-9]+|[^0-9 ]+", words(text)) if not _FILLER.fullmatch(p)]
    if len(parts) == 1 and len(parts[0]) == 8:
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3 or any(len(part) > 10 for part in parts):
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        order = "ymd"
    elif not parts[0].isdigit():
        order = "mdy"
    elif not parts[1].isdigit() and (order == "mdy" or len(parts[2]) == 4):
        order = "dmy"
    day, month, year = (parts[order.index(letter)] for letter in "dmy")
    if len(year) not in (2, 4) or len(day) > 2:
        return None
    try:
        # Two-digit years turn at 2050.
        full_year = int(year) if len(year) == 4 else 1950 + (int(year) + 50) % 100
        return date(full_year, _month(month), int(day))
    except (ValueError, OverflowError):
        return None


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    (month,) = (
        month
        for month, names in enumerate(_MONTH_NAMES, 1)
        if len(text) >= 3 and any(name.startswith(text) for name in names.split())
    )
    return month
