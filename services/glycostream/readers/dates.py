"""Reads a column of dates and times, however they are spelled."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone
from functools import lru_cache
from itertools import pairwise
from typing import Final

from glycostream.readers.cells import number, words
from glycostream.readers.options import ReadError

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
)
_ORDER_NAMES: Final = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_SPREADSHEET_EPOCH: Final = datetime.fromisoformat("1899-12-30")
_UNIX_EPOCH: Final = datetime(1970, 1, 1, tzinfo=UTC)
_SAME_NIGHT: Final = timedelta(hours=12)


def read_times(
    cells: Sequence[str], order: str | None, *, any_single_day: bool = False
) -> tuple[list[datetime | None], str | None]:
    """Read a column, with None for each cell that is no date and time.

    Also returns a note if the order of day and month was inferred and not proved. Raises ReadError
    where nothing shows it, unless `any_single_day` allows a guess for a file of one day.
    """
    times = [_standard(cell) for cell in cells]
    if None not in times:
        return times, None
    open_cells = {
        index: _split(cell) for index, cell in enumerate(cells) if times[index] is None and cell
    }
    if sum(parts is None for parts in open_cells.values()) < len(cells) / 4:
        # Spreadsheets write midnight as the bare date.
        open_cells = {index: parts or (cells[index], time()) for index, parts in open_cells.items()}

    def read_as(order: str) -> list[datetime | None]:
        filled = list(times)
        for index, parts in open_cells.items():
            if parts and (day := _date(parts[0], order)):
                filled[index] = datetime.combine(day, parts[1])
        return filled

    if order is not None:
        return read_as(order), None
    days = {parts[0].strip() for parts in open_cells.values() if parts}
    days = {day for day in days if any(_date(day, name) for name in _ORDER_NAMES)}
    meanings = {name: tuple(_date(day, name) for day in days) for name in _ORDER_NAMES}
    fewest = min(dates.count(None) for dates in meanings.values())
    # Orders that give the same dates are one candidate.
    best = {
        dates: name for name, dates in reversed(meanings.items()) if dates.count(None) == fewest
    }
    if len(best) == 1:
        return read_as(*best.values()), None
    candidates = {name: read_as(name) for name in _ORDER_NAMES if name in best.values()}
    if "ymd" in candidates and len(candidates) > 1 and not _unbroken_nights(candidates["ymd"]):
        del candidates["ymd"]  # Two-digit years come first too rarely to ask about.
    nights = {name: _unbroken_nights(column) for name, column in candidates.items()}
    likely = [name for name in candidates if nights[name] == max(nights.values())]
    if len(likely) == 1:
        why = "as only then do the days follow each other" if nights[likely[0]] else "year last"
        return candidates[likely[0]], f"dates read {_ORDER_NAMES[likely[0]]}, {why}"
    if any_single_day and len(days) == 1:
        return candidates[
            likely[0]
        ], f"the one date is read {_ORDER_NAMES[likely[0]]} (--date-order)"
    example = next(
        cells[index]
        for index in open_cells
        if candidates[likely[0]][index] != candidates[likely[1]][index]
    )
    raise ReadError(
        f"the date {example!r} is ambiguous: {' or '.join(_ORDER_NAMES[name] for name in likely)}? "
        f"Pass {' or '.join(f'--date-order {name}' for name in likely)}"
    )


def is_time(cell: str) -> bool:
    """Whether the cell could be a date with a time."""
    parts = _split(cell)
    return bool(_standard(cell) or (parts and any(_date(parts[0], o) for o in _ORDER_NAMES)))


def with_clock(day: str, clock: str) -> str:
    """Join a date and a time of day that stand in separate cells."""
    if (serial := number(day)) and 15_000 < serial < 75_000:
        day = (_SPREADSHEET_EPOCH + timedelta(days=int(serial))).date().isoformat()
    if (fraction := number(clock)) is not None and 0 <= fraction < 1 and len(clock) != 4:
        clock = str(timedelta(seconds=min(round(fraction * 86_400), 86_399)))
    # A workbook gives a date cell the time of midnight.
    return f"{re.sub('[ T]00:00(:00)?$', '', day)} {clock}" if clock else ""


def _unbroken_nights(column: list[datetime | None]) -> int:
    """Count the midnights that the rows run through. The wrong order makes each a month's gap."""
    known = sorted(at.replace(tzinfo=None) for at in column if at)
    return sum(a.day != b.day and b - a <= _SAME_NIGHT for a, b in pairwise(known))


def _standard(cell: str) -> datetime | None:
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
        return _standard(f"{cell[:8]}T{cell[8:]}")
    # A spreadsheet shows Unix milliseconds as 1.7E+12, and saves them so: the time is gone.
    if "e" not in cell.lower():
        for per_second in (1, 1e3, 1e6, 1e9):
            if 3e8 < value / per_second < 4.2e9:
                return _UNIX_EPOCH + timedelta(milliseconds=round(value / per_second * 1000))
    return None


def _split(cell: str) -> tuple[str, time] | None:
    """Part a cell into the text of its date, and its time of day."""
    text = unicodedata.normalize("NFKC", cell[:80]).lower()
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


@lru_cache(maxsize=8192)
def _date(text: str, order: str) -> date | None:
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
