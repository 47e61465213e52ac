"""Reads a column of dates and times, and settles whether the day or the month comes first."""

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from itertools import pairwise
from operator import not_
from typing import Final

from glycostream.formats.files.dates import ORDER_NAMES, date_in, split_clock, standard_time
from glycostream.formats.files.options import ReadError
from glycostream.formats.files.origin import Origin

Column = list[datetime | None]

_SAME_NIGHT: Final = timedelta(hours=12)
_NEAR_MIDNIGHT: Final = timedelta(hours=1)
# An order is ruled out once another reads this share more of the rows. Fewer may be typing slips.
_RULES_OUT: Final = 0.02


def read_column(
    cells: Sequence[str], origin: Origin, fixed: str | None = None, usual: str | None = None
) -> Column:
    """Give None for each cell that is no date and time. Raises ReadError where the order is open.

    The order is the format's `fixed` one or that of --date-order, unless the dates rule it out.
    Else it is the one that the dates allow, or in which the days follow each other, or the `usual`.
    """
    readings = _readings(cells, fixed is not None)
    unread = {order: sum(map(not_, column)) for order, column in readings.items()}
    most_unread = min(unread.values()) + _RULES_OUT * len(cells)
    possible = {order: column for order, column in readings.items() if unread[order] <= most_unread}
    given = origin.options.date_order
    order = next((order for order in (fixed, given) if order in possible), None)
    if order is None:
        order = _inferred(possible, cells, origin, usual)
    if given and readings[given] != readings[order]:
        origin.summary.note(f"the dates are {ORDER_NAMES[order]}, so --date-order is not applied")
    return readings[order]


def _readings(cells: Sequence[str], is_fixed: bool) -> dict[str, Column]:
    """Read the column in each order."""
    times = [standard_time(cell) for cell in cells]
    spelled = {i: split_clock(cell) for i, cell in enumerate(cells) if cell and times[i] is None}
    bare = [index for index, parts in spelled.items() if parts is None]
    texts = {parts[0] for parts in spelled.values() if parts} | {cells[index] for index in bare}
    days = {order: {text: date_in(text, order) for text in texts} for order in ORDER_NAMES}
    readings: dict[str, Column] = {}
    for order, day_of in days.items():
        if alike := next((other for other in readings if days[other] == day_of), None):
            readings[order] = readings[alike]
            continue
        column = readings[order] = list(times)
        for index, parts in spelled.items():
            if parts and (day := day_of[parts[0]]):
                column[index] = datetime.combine(day, parts[1])
        # Spreadsheets write midnight as the bare date.
        are_few, midnights = len(bare) < len(cells) / 4, {}
        for index in bare:
            if day := day_of[cells[index]]:
                midnight = datetime.combine(day, time())
                fits = _fits(midnight, column[max(index - 1, 0) : index + 2])
                if fits or (are_few and (fits is None or is_fixed)):
                    midnights[index] = midnight
        for index, midnight in midnights.items():
            column[index] = midnight
    return readings


def _fits(midnight: datetime, rows: Column) -> bool | None:
    """Whether the timed rows on either side show a bare date to be midnight. None if neither."""
    beside = [at.replace(tzinfo=None) for at in rows if at]
    if any(abs(at - midnight) <= _NEAR_MIDNIGHT for at in beside):
        return True
    if len(beside) < 2:
        return None
    if all(at.date() == midnight.date() for at in beside):
        return False  # A row from the middle of a day that has lost its time.
    return min(beside) <= midnight <= max(beside) or None


def _inferred(
    possible: dict[str, Column], cells: Sequence[str], origin: Origin, usual: str | None
) -> str:
    distinct: dict[str, Column] = {}
    for order, column in possible.items():
        if column not in distinct.values():
            distinct[order] = column
    if len(distinct) == 1:
        return next(iter(distinct))
    nights = {order: _unbroken_nights(column) for order, column in distinct.items()}
    if not nights.get("ymd"):
        nights.pop("ymd", None)  # Two-digit years come first too rarely to ask about.
    support = {order: (count, -distinct[order].count(None)) for order, count in nights.items()}
    first, *rivals = (order for order in support if support[order] == max(support.values()))
    if not rivals:
        if nights[first] > min(nights.values()):
            origin.summary.note(
                f"dates read {ORDER_NAMES[first]}, as only then do the days follow each other"
            )
        elif len(nights) == 1:
            origin.summary.note(f"dates read {ORDER_NAMES[first]}, with the year last")
        return first
    # For a report on one day, the order changes a label and no figure.
    one_day = len({at.date() for at in distinct[first] if at}) == 1
    guess = usual or (first if one_day and not origin.options.needs_zone else None)
    if guess in (first, *rivals):
        origin.summary.note(
            f"the dates are ambiguous, and are read {ORDER_NAMES[guess]}; --date-order settles it"
        )
        return guess
    pairs = zip(cells, distinct[first], distinct[rivals[0]], strict=True)
    example = next(cell for cell, ours, theirs in pairs if ours != theirs)
    meanings = " or ".join(ORDER_NAMES[order] for order in (first, *rivals))
    raise ReadError(
        f"the date {example!r} is ambiguous: {meanings}? "
        f"Pass --date-order {' or --date-order '.join((first, *rivals))}"
    )


def _unbroken_nights(column: Column) -> int:
    """Count the midnights that the rows run through. The wrong order makes each a month's gap."""
    known = sorted(at.replace(tzinfo=None) for at in column if at)
    return sum(a.day != b.day and b - a <= _SAME_NIGHT for a, b in pairwise(known))
