"""The dose log: packed records in one order, whatever order they arrived in."""

import math
import struct
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.insulins import FIRST_DEPOT, FIRST_SLOW, INSULIN_COUNT, UNNAMED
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
def has_depot(dose: Any) -> bool:
    """Whether the dose is of an insulin with a depot of its own."""
    return is_injection(dose) and dose["variant"] >= FIRST_DEPOT


@inlined
def is_slow_depot(dose: Any) -> bool:
    """Whether the dose is of a named long-acting insulin."""
    return dose["type"] == LONG_ACTING and dose["variant"] != UNNAMED


@inlined
def _variant(dose: Any) -> int:
    return int(dose["variant"]) << 16 | int(dose["mixed_with"]) << 8 | int(dose["mixed_percent"])


@inlined
def _may_be_copies(one: Any, other: Any) -> bool:
    if is_injection(one) and not (_variant(one) and _variant(other)):
        return True  # One sender may name the insulin where another does not.
    return _variant(one) == _variant(other)


@inlined
def _amount(dose: Any) -> float:
    return -1.0 if math.isnan(dose["amount"]) else dose["amount"]


@inlined
def _precedes(one: Any, other: Any) -> bool:
    # Duration before amount: a loop cancels a temporary rate and sets the next in one second.
    if one["at"] != other["at"]:
        return one["at"] < other["at"]
    if one["type"] != other["type"]:
        return one["type"] < other["type"]
    if one["duration_min"] != other["duration_min"]:
        return one["duration_min"] < other["duration_min"]
    if _amount(one) != _amount(other):
        return _amount(one) < _amount(other)
    if _variant(one) != _variant(other):
        return _variant(one) < _variant(other)
    return one["key"] < other["key"]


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
def locate(packed: bytes, record: bytes) -> tuple[int, int, int]:
    """Byte offsets: where the record belongs, the record with its key, and its twin (or -1).

    Twins have the same type, time, amount and variant, and at least one of them has no key.
    """
    log = np.frombuffer(packed, DOSE_RECORD)
    new = np.frombuffer(record, DOSE_RECORD)[0]
    same_key = twin = -1
    if new["key"]:
        for index in range(len(log)):
            if log[index]["key"] == new["key"]:
                same_key = index * RECORD_BYTES
    place = index = first_from(log, new["at"])
    while index < len(log) and log[index]["at"] == new["at"]:
        old = log[index]
        place += _precedes(old, new)
        if (
            max(old["type"], INTRAVENOUS_BOLUS) == max(new["type"], INTRAVENOUS_BOLUS)
            and _amount(old) == _amount(new)
            and _may_be_copies(old, new)
            and not (old["key"] and new["key"])
        ):
            twin = index * RECORD_BYTES
        index += 1
    return place * RECORD_BYTES, same_key, twin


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
            if dose["type"] < MEAL:
                return dose["at"]
        elif dose["type"] == MEAL:
            newest = max(newest, dose["at"])
        elif dose["type"] == NUTRITION:
            if dose["variant"] >= TUBE:
                return max(newest, order_ends_at)
            order_ends_at = dose["at"]
    return newest


@inlined
def _has_valid_variant(dose: Any) -> bool:
    if is_slow_depot(dose):
        return (
            FIRST_SLOW <= dose["variant"] < INSULIN_COUNT
            and dose["mixed_with"] < FIRST_SLOW
            and dose["mixed_percent"] < 100
            and dose["duration_min"] == 0
        )
    variants = FIRST_SLOW if dose["type"] == BOLUS else 1 if is_injection(dose) else 4
    return dose["variant"] < variants and dose["mixed_with"] == dose["mixed_percent"] == 0


@compiled
def is_valid(packed: bytes) -> bool:
    """Whether whole records are in order and hold only what `pack` can write."""
    log = np.frombuffer(packed, DOSE_RECORD)
    for index in range(len(log)):
        dose = log[index]
        unknown_food = dose["type"] >= MEAL and math.isnan(dose["amount"])
        if not (
            dose["type"] <= NUTRITION
            and _has_valid_variant(dose)
            and (unknown_food or 0 <= dose["amount"] <= MAX_AMOUNT)
            and 0 <= dose["duration_min"] <= MAX_DURATION_MIN
            and (index == 0 or _precedes(log[index - 1], dose))
        ):
            return False
    return True
