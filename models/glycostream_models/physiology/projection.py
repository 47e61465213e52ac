"""The doses to expect: what is known, continued by the schedule or by the last day's pattern."""

import math
from typing import Final

from glycostream_models.physiology import doses
from glycostream_models.physiology.delivery import pump_after
from glycostream_models.physiology.doses import Log, ends_at, first_from
from glycostream_models.physiology.insulins import WEEKLY
from glycostream_models.physiology.jit import inlined
from glycostream_models.physiology.schedule import DAY_S

USUAL_SUSPENSION_S: Final = 2 * 3600
OVERDUE_FOR_S: Final = 3600  # The log is only sure to reach 25 h back.
GIVEN_EARLY_WITHIN_S: Final = 6 * 3600
DAILY_UP_TO_MIN: Final = 2 * 1440


@inlined
def _insert(
    log: Log, count: int, at: int, code: int, amount: float, duration_min: float, variant: int
) -> int:
    index = count
    while index > 0 and log[index - 1]["at"] > at:
        log[index] = log[index - 1]
        index -= 1
    dose = log[index]
    dose["at"], dose["type"], dose["key"] = at, code, 0
    dose["amount"], dose["duration_min"] = amount, duration_min
    dose["variant"], dose["mixed_with"], dose["mixed_percent"] = variant, 0, 0
    return count + 1


@inlined
def _is_due_again(log: Log, index: int) -> bool:
    earliest = log[index]["at"] + DAY_S - GIVEN_EARLY_WITHIN_S
    for later in range(first_from(log, earliest), len(log)):
        if log[later]["type"] == doses.LONG_ACTING:
            return False
    return log[index]["duration_min"] <= DAILY_UP_TO_MIN and log[index]["variant"] != WEEKLY


@inlined
def room_needed(log: Log) -> int:
    """Room for `add_expected`: each record can repeat once."""
    return 2 * len(log) + 2


@inlined
def add_expected(log: Log, plan: Log, at: int, end: int, expected: Log, count: int) -> int:
    """Add the doses expected from `at` to `end` to the `count` that act; return the new count.

    The log holds only what is stamped up to `at`. An intravenous rate is titrated, so it is
    expected to hold, and never to repeat.
    """
    basal, temporary, suspension = pump_after(expected, count)
    temporary_until = max(at, ends_at(expected[temporary])) if temporary >= 0 else at
    resume_at = expected[suspension]["at"] + USUAL_SUSPENSION_S if suspension >= 0 else at
    planned = first_from(plan, at + 1)
    scheduled = planned > 0 and not math.isnan(plan[planned - 1]["units_per_hour"])
    is_infusing = basal >= 0 and expected[basal]["variant"] & doses.INTO_VEIN != 0
    if scheduled and basal >= 0 and not is_infusing:
        count = _insert(expected, count, at, doses.BASAL, math.nan, 0.0, 0)
    if resume_at > at:
        count = _insert(expected, count, resume_at, doses.RESUME, 0.0, 0.0, 0)

    # Temporary rates answer one day's events, so they repeat only where they are all there is.
    first = first_from(log, at - DAY_S - OVERDUE_FOR_S + 1)
    rates_from = first
    for index in range(first, len(log)):
        rates_from = index if doses.ends_rates(log[index]) else rates_from
    for index in range(first, first_from(log, end - DAY_S)):
        dose = log[index]
        due, code = dose["at"] + DAY_S, dose["type"]
        if code == doses.LONG_ACTING:
            repeats = _is_due_again(log, index)
        elif index < rates_from or is_infusing or dose["variant"] & doses.INTO_VEIN:
            repeats = False
        elif code == doses.BASAL:
            repeats = not scheduled and due > at
        else:
            repeats = code == doses.TEMP_BASAL and not scheduled and basal < 0
            repeats = repeats and due >= temporary_until
        if repeats:
            # A premix's fast part is for a meal, and no meal is expected.
            amount = dose["amount"] * ((100 - int(dose["mixed_percent"])) / 100)
            due, duration_min = max(due, at), dose["duration_min"]
            count = _insert(expected, count, due, code, amount, duration_min, dose["variant"])
    return count
