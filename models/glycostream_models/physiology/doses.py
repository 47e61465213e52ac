"""The dose log: packed records in one order, whatever order they arrived in."""

import math
import struct
from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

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
)
BOLUS, INTRAVENOUS_BOLUS, BASAL, TEMP_BASAL, SUSPEND, RESUME, LONG_ACTING, MEAL = range(8)

# `amount` is in units, units per hour or grams, and NaN for a meal of unknown size.
DOSE_RECORD: Final = np.dtype(
    [("at", "<i8"), ("type", "u1"), ("amount", "<f4"), ("duration_min", "<f4"), ("key", "<u8")]
)
RECORD_BYTES: Final = DOSE_RECORD.itemsize
MAX_AMOUNT: Final = 10_000.0
MAX_DURATION_MIN: Final = 7 * 1440.0
LONG_ACTING_MIN: Final = 1440.0

# Times before 1970 are negative, so no number near zero can stand for "none".
TIME_LIMIT: Final = 2**33
NEVER: Final = 2**50
LONG_AGO: Final = -NEVER

Log = NDArray[np.void]

_CODES: Final = {name: code for code, name in enumerate(DOSE_TYPES)}
_PACKED: Final = struct.Struct("<qBffQ")


class Dose(NamedTuple):
    """Insulin, a pump command or a meal. `key` is a 64-bit hash of its event id, or 0."""

    type: str
    at: int
    amount: float | None = None
    duration_min: float | None = None
    intravenous: bool = False
    key: int = 0


def pack(dose: Dose) -> bytes:
    """The dose as one record. Raises ValueError if it is impossible."""
    name, at, amount, duration_min, intravenous, key = dose
    code = _CODES.get(name)
    if code is None:
        raise ValueError(f"a dose's type must be one of {', '.join(DOSE_TYPES)}")
    if code in (SUSPEND, RESUME):
        amount = 0.0
    elif amount is None and code == MEAL:
        amount = math.nan
    elif amount is None or not 0 <= amount <= MAX_AMOUNT:
        raise ValueError(f"a {name} needs an amount from 0 to {MAX_AMOUNT:g}")
    if not duration_min:
        duration_min = LONG_ACTING_MIN if code == LONG_ACTING else 0.0
    elif not 0 < duration_min <= MAX_DURATION_MIN:
        raise ValueError(f"a dose's duration must be from 0 to {MAX_DURATION_MIN:g} minutes")
    if intravenous and code == BOLUS:
        code = INTRAVENOUS_BOLUS
    if not -TIME_LIMIT < at < TIME_LIMIT:
        raise ValueError("a dose's time must be in epoch seconds")
    # Adding zero turns -0.0 into 0.0, so that equal doses have equal bytes.
    return _PACKED.pack(int(at), code, amount + 0.0, duration_min, key & 0xFFFF_FFFF_FFFF_FFFF)


def stamp(packed: bytes, offset: int) -> int:
    """The time of the record at a byte offset."""
    return _PACKED.unpack_from(packed, offset)[0]


@inlined
def ends_at(dose: Any) -> int:
    """The second at which a dose with a duration stops."""
    return dose["at"] + int(dose["duration_min"] * 60.0 + 0.5)


@inlined
def is_injection(dose: Any) -> bool:
    """Whether the dose is a number of units, which no suspension stops."""
    return dose["type"] <= INTRAVENOUS_BOLUS or dose["type"] == LONG_ACTING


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

    Twins have the same type, time and amount, and at least one of them has no key.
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
            and not (old["key"] and new["key"])
        ):
            twin = index * RECORD_BYTES
        index += 1
    return place * RECORD_BYTES, same_key, twin


@compiled
def latest(packed: bytes, at: int, meal: bool) -> int:
    """The time of the newest meal, or else other record, up to `at`; or LONG_AGO."""
    log = np.frombuffer(packed, DOSE_RECORD)
    for index in range(first_from(log, at + 1) - 1, -1, -1):
        if (log[index]["type"] == MEAL) == meal:
            return log[index]["at"]
    return LONG_AGO


@compiled
def is_valid(packed: bytes) -> bool:
    """Whether whole records are in order and hold only what `pack` can write."""
    log = np.frombuffer(packed, DOSE_RECORD)
    for index in range(len(log)):
        dose = log[index]
        unknown_meal = dose["type"] == MEAL and math.isnan(dose["amount"])
        if not (
            dose["type"] <= MEAL
            and (unknown_meal or 0 <= dose["amount"] <= MAX_AMOUNT)
            and 0 <= dose["duration_min"] <= MAX_DURATION_MIN
            and (index == 0 or _precedes(log[index - 1], dose))
        ):
            return False
    return True
