"""Forecast inputs from the 14-day history, which holds each quarter hour's lowest reading.

Each function fills the columns named above it. `past` has HISTORY_SLOTS, which end with the last
whole quarter hour, and then LANES zeros, so that lanes may reach past that end.
"""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import HISTORY_DAYS, HISTORY_SLOTS
from glycostream_models.interface import HISTORY_MG_DL_PER_STEP
from glycostream_models.lanes import (
    LANES,
    at_least,
    at_most,
    counting,
    filled,
    lane,
    load,
    multiply_add,
    total,
    where,
)
from glycostream_models.physiology.jit import inlined

Floats = NDArray[np.float32]
History = NDArray[np.uint8]

DAY_SLOTS: Final = 96

_LOW: Final = 70 // HISTORY_MG_DL_PER_STEP
_HIGH: Final = 180 // HISTORY_MG_DL_PER_STEP
_OFFSET_SLOTS: Final = (-4, -2, 1, 2, 4, 6, 8)

OVERALL: Final = ("days", "mean", "sd", "under_70", "over_180")


@inlined
def fill_overall(out: Floats, past: Floats) -> bool:
    """The fortnight's statistics. False, with nothing filled, for under a day of readings."""
    counts = sums = squares = under = over = filled(0)  # Whole numbers, which 32 bits hold exactly.
    for start in range(0, HISTORY_SLOTS, LANES):
        values = load(past, start)
        counts += values > 0
        sums += values
        squares = multiply_add(values, values, squares)
        under += where(values < _LOW, values > 0, 0)
        over += values > _HIGH
    count = total(counts)
    if count < DAY_SLOTS:
        return False
    mean = total(sums) / count
    out[0] = np.sqrt(count / DAY_SLOTS)
    out[1] = HISTORY_MG_DL_PER_STEP * mean
    out[2] = HISTORY_MG_DL_PER_STEP * np.sqrt(max(total(squares) / count - mean * mean, 0.0))
    out[3] = np.sqrt(total(under) / count)
    out[4] = total(over) / count
    return True


SAME_HOUR: Final = (
    *(f"{name}_{15 * offset}" for offset in _OFFSET_SLOTS for name in ("change", "spread")),
    "level",
    "low",
)


@inlined
def fill_same_hour(out: Floats, past: Floats, phase: float) -> None:
    """What glucose did around this time on earlier days. `phase` is how far the slot has run."""
    # Blending the two nearest slots keeps the input smooth from reading to reading.
    share = abs(phase - 0.5)
    own, beside = _around(past, DAY_SLOTS), _around(past, DAY_SLOTS + (1 if phase >= 0.5 else -1))
    for column, offset in enumerate(_OFFSET_SLOTS):
        weights = _blended(own[0], beside[0], share, offset)
        if weights:
            change = _blended(own[1], beside[1], share, offset)
            size = _blended(own[2], beside[2], share, offset)
            out[2 * column] = HISTORY_MG_DL_PER_STEP * change / (weights + 2)
            out[2 * column + 1] = np.log1p(HISTORY_MG_DL_PER_STEP * size / weights)
    counts = levels = lows = filled(0)
    for today in range(DAY_SLOTS, HISTORY_SLOTS, DAY_SLOTS):
        values = where(counting() < 6, load(past, today + 1), 0)
        counts += values > 0
        levels += values
        lows += where(values < _LOW, values > 0, 0)
    count = total(counts)
    if count:
        out[-2] = HISTORY_MG_DL_PER_STEP * total(levels) / count
        out[-1] = np.sqrt(total(lows) / (count + 6))


@inlined
def _around(past: Floats, first: int) -> tuple[Any, Any, Any]:
    """Over one slot of each day: the count, sum and summed size of the changes to slots nearby.

    Each lane has one offset, from the first of _OFFSET_SLOTS on.
    """
    counts = changes = sizes = filled(0)
    for day in range(HISTORY_DAYS - 1):
        slot = first + day * DAY_SLOTS
        nearby = load(past, slot + _OFFSET_SLOTS[0])
        is_known = nearby * past[slot] > 0
        change = where(is_known, nearby - past[slot], 0)
        counts += is_known
        changes += change
        sizes += at_least(change, 0 - change)
    return counts, changes, sizes


@inlined
def _blended(own: Any, beside: Any, share: float, offset: int) -> float:
    place = offset - _OFFSET_SLOTS[0]
    return (1 - share) * lane(own, place) + share * lane(beside, place)


ALIKE: Final = ("weight", "change_30", "change_60", "change_90", "low")


@inlined
def fill_alike(out: Floats, past: Floats, level: float, change_30: float) -> None:
    """What followed when this patient's glucose was at a like level and moving alike."""
    aim, aim_change = level / HISTORY_MG_DL_PER_STEP, change_30 / HISTORY_MG_DL_PER_STEP
    per_level, per_change = 1 / (0.2 * aim), 1 / (6 + abs(aim_change) / 3)
    weights = after_30 = after_60 = after_90 = lows = filled(0)
    for slot in range(0, HISTORY_SLOTS - 8, LANES):
        before, then = load(past, slot), load(past, slot + 2)
        in_30, in_60, in_90 = load(past, slot + 4), load(past, slot + 6), load(past, slot + 8)
        off_level, off_change = (then - aim) * per_level, (then - before - aim_change) * per_change
        closeness = at_least(1 - multiply_add(off_level, off_level, off_change * off_change), 0)
        lowest = at_most(in_30, in_60)
        # A slot is 0 if it has no reading, and else at least 1, which no closeness exceeds.
        weight = at_most(closeness, before * then * lowest * in_90)
        weights += weight
        after_30 = multiply_add(weight, in_30 - then, after_30)
        after_60 = multiply_add(weight, in_60 - then, after_60)
        after_90 = multiply_add(weight, in_90 - then, after_90)
        lows += where(lowest < _LOW, weight, 0)
    weighed = total(weights)
    out[0] = np.log1p(weighed)
    for column, after in enumerate((total(after_30), total(after_60), total(after_90))):
        out[1 + column] = HISTORY_MG_DL_PER_STEP * after / (weighed + 3)
    out[4] = total(lows) / (weighed + 1)
