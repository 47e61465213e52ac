"""The dose log: packed records in one order, whatever order they arrived in."""

import struct
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.insulins import FIRST_DEPOT, UNNAMED
from glycostream_models.physiology.jit import compiled, inlined

# A record's `type` indexes this. At one instant doses apply in this order, so `resume` wins.
DOSE_TYPES: Final = (
    "bolus",
    "intravenous_bolus",
    "basal",
    "temp_basal",
    "suspend",
    "resume",
    "long_acting",
    "meal",
    "nutrition",
)
BOLUS, INTRAVENOUS_BOLUS, BASAL, TEMP_BASAL, SUSPEND, RESUME, LONG_ACTING, MEAL, NUTRITION = range(
    9
)

# A record's `variant` is an injection's insulin, an index into these states, or a rate's flags.
NUTRITION_STATES: Final = ("eating", "fasting", "tube", "parenteral")
EATING, FASTING, TUBE, PARENTERAL = range(4)
INTO_VEIN, IN_PERCENT = 1, 2
ENDS_RATES: Final = 1  # Of a `resume` that also ends every rate set before it.

# `amount` is in units, units per hour, per cent, grams or grams per hour; NaN for food of unknown
# size. A premix is `long_acting`, with `mixed_percent` of its units the fast insulin `mixed_with`.
DOSE_RECORD: Final = np.dtype(
    [
        ("at", "<i8"),
        ("type", "u1"),
        ("variant", "u1"),
        ("mixed_with", "u1"),
        ("mixed_percent", "u1"),
        ("amount", "<f4"),
        ("duration_min", "<f4"),
        ("key", "<u8"),
    ]
)
RECORD_BYTES: Final = DOSE_RECORD.itemsize
MAX_AMOUNT: Final = 10_000.0
MAX_DURATION_MIN: Final = 7 * 1440.0

# Times before 1970 are negative, so no number near zero can stand for "none".
TIME_LIMIT: Final = 2**33
NEVER: Final = 2**50
LONG_AGO: Final = -NEVER

Log = NDArray[np.void]

_STAMP: Final = struct.Struct("<q")


def stamp(packed: bytes, offset: int) -> int:
    """The time of the record at a byte offset."""
    return _STAMP.unpack_from(packed, offset)[0]


@inlined
def ends_at(dose: Any) -> int:
    """The second at which a dose with a duration stops."""
    return dose["at"] + int(dose["duration_min"] * 60.0 + 0.5)


@inlined
def is_injection(dose: Any) -> bool:
    """Whether the dose is a number of units."""
    return dose["type"] <= INTRAVENOUS_BOLUS or dose["type"] == LONG_ACTING


@inlined
def stops_at(log: Log, index: int) -> int:
    """The second at which an injection stops. A suspension ends an extended bolus for good."""
    dose = log[index]
    until = ends_at(dose)
    if dose["type"] == BOLUS:
        for later in range(index + 1, len(log)):
            if log[later]["at"] >= until:
                break
            if log[later]["type"] == SUSPEND and log[later]["at"] > dose["at"]:
                return log[later]["at"]
    return until


@inlined
def ends_rates(dose: Any) -> bool:
    """Whether the record marks the end of a stay's rates. It is no sign of insulin."""
    return dose["type"] == RESUME and dose["variant"] == ENDS_RATES


@inlined
def has_depot(dose: Any) -> bool:
    """Whether the dose is of an insulin with a depot of its own."""
    return is_injection(dose) and dose["variant"] >= FIRST_DEPOT


@inlined
def is_slow_depot(dose: Any) -> bool:
    """Whether the dose is of a named long-acting insulin."""
    return dose["type"] == LONG_ACTING and dose["variant"] != UNNAMED


@inlined
def first_from(log: Log, at: int) -> int:
    """The index of the first record stamped `at` or later."""
    low, high = 0, len(log)
    while low < high:
        middle = (low + high) >> 1
        if log[middle]["at"] < at:
            low = middle + 1
        else:
            high = middle
    return low


@compiled
def span(packed: bytes, start: int, end: int) -> tuple[int, int]:
    """The byte range of the records stamped in [start, end)."""
    log = np.frombuffer(packed, DOSE_RECORD)
    return first_from(log, start) * RECORD_BYTES, first_from(log, end) * RECORD_BYTES


@compiled
def latest(packed: bytes, at: int, food: bool) -> int:
    """The time of the newest meal, or else insulin record, up to `at`; or LONG_AGO.

    A tube or parenteral feed counts as a meal for as long as it runs.
    """
    log = np.frombuffer(packed, DOSE_RECORD)
    newest, order_ends_at = LONG_AGO, at
    for index in range(first_from(log, at + 1) - 1, -1, -1):
        dose = log[index]
        if not food:
            if dose["type"] < MEAL and not ends_rates(dose):
                return dose["at"]
        elif dose["type"] == MEAL:
            newest = max(newest, dose["at"])
        elif dose["type"] == NUTRITION:
            if dose["variant"] >= TUBE:
                return max(newest, order_ends_at)
            order_ends_at = dose["at"]
    return newest


@compiled
def says_nothing(packed: bytes) -> bool:
    """Whether the log holds only ends of rates and orders to eat, which deliver nothing."""
    for dose in np.frombuffer(packed, DOSE_RECORD):
        if not (ends_rates(dose) or (dose["type"] == NUTRITION and dose["variant"] == EATING)):
            return False
    return True
