"""The one order of the dose log, which records are copies, and whether a stored log is sound."""

import math
from typing import Any

import numpy as np

from glycostream_models.physiology.doses import (
    BOLUS,
    DOSE_RECORD,
    INTRAVENOUS_BOLUS,
    MAX_AMOUNT,
    MAX_DURATION_MIN,
    MEAL,
    NUTRITION,
    RECORD_BYTES,
    first_from,
    is_injection,
    is_slow_depot,
)
from glycostream_models.physiology.insulins import FIRST_SLOW, INSULIN_COUNT
from glycostream_models.physiology.jit import compiled, inlined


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
