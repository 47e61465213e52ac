"""Forecast inputs from the 14-day history, which holds each quarter hour's lowest reading.

Each function fills the columns named above it. `past` ends with the last whole quarter hour.
"""

from typing import Final

import numpy as np
from numba import njit
from numpy.typing import NDArray

from glycostream_models.interface import HISTORY_MG_DL_PER_STEP

Floats = NDArray[np.float32]
History = NDArray[np.uint8]

DAY_SLOTS: Final = 96

_LOW: Final = 70 // HISTORY_MG_DL_PER_STEP
_HIGH: Final = 180 // HISTORY_MG_DL_PER_STEP
_OFFSET_SLOTS: Final = (-4, -2, 1, 2, 4, 6, 8)

OVERALL: Final = ("days", "mean", "sd", "under_70", "over_180")


@njit(error_model="numpy")
def fill_overall(out: Floats, past: History) -> bool:
    """The fortnight's statistics. False, with nothing filled, for under a day of readings."""
    count = total = squares = under = over = np.int64(0)
    for index in range(len(past)):
        value = np.int64(past[index])
        count += value > 0
        total += value
        squares += value * value
        under += (value > 0) & (value < _LOW)
        over += value > _HIGH
    if count < DAY_SLOTS:
        return False
    mean = total / count
    out[0] = np.sqrt(count / DAY_SLOTS)
    out[1] = HISTORY_MG_DL_PER_STEP * mean
    out[2] = HISTORY_MG_DL_PER_STEP * np.sqrt(max(squares / count - mean * mean, 0.0))
    out[3] = np.sqrt(under / count)
    out[4] = over / count
    return True


SAME_HOUR: Final = (
    *(f"{name}_{15 * offset}" for offset in _OFFSET_SLOTS for name in ("change", "spread")),
    "level",
    "low",
)


@njit(error_model="numpy")
def fill_same_hour(out: Floats, past: History, phase: float) -> None:
    """What glucose did around this time on earlier days. `phase` is how far the slot has run."""
    first = len(past) % DAY_SLOTS
    if first < 5:
        first += DAY_SLOTS
    for column, offset in enumerate(_OFFSET_SLOTS):
        weights = total = size = 0.0
        for today in range(first, len(past), DAY_SLOTS):
            # Blending the two nearest slots keeps the input smooth from reading to reading.
            beside = today + 1 if phase >= 0.5 else today - 1
            for slot, weight in ((today, 1 - abs(phase - 0.5)), (beside, abs(phase - 0.5))):
                if past[slot] and past[slot + offset]:
                    change = float(past[slot + offset]) - float(past[slot])
                    weights += weight
                    total += weight * change
                    size += weight * abs(change)
        if weights:
            out[2 * column] = HISTORY_MG_DL_PER_STEP * total / (weights + 2)
            out[2 * column + 1] = np.log1p(HISTORY_MG_DL_PER_STEP * size / weights)
    count = levels = lows = 0
    for today in range(first, len(past), DAY_SLOTS):
        for slot in range(today + 1, today + 7):
            count += past[slot] > 0
            levels += past[slot]
            lows += 0 < past[slot] < _LOW
    if count:
        out[-2] = HISTORY_MG_DL_PER_STEP * levels / count
        out[-1] = np.sqrt(lows / (count + 6))


ALIKE: Final = ("weight", "change_30", "change_60", "change_90", "low")


@njit(fastmath={"reassoc", "contract"}, error_model="numpy")
def fill_alike(out: Floats, past: History, level: float, change_30: float) -> None:
    """What followed when this patient's glucose was at a like level and moving alike."""
    one, zero = np.float32(1), np.float32(0)
    aim = np.float32(level / HISTORY_MG_DL_PER_STEP)
    aim_change = np.float32(change_30 / HISTORY_MG_DL_PER_STEP)
    per_level, per_change = np.float32(1 / (0.2 * aim)), np.float32(1 / (6 + abs(aim_change) / 3))
    weights = after_30 = after_60 = after_90 = lows = zero
    for slot in range(len(past) - 8):
        before, then = np.float32(past[slot]), np.float32(past[slot + 2])
        in_30, in_60 = np.float32(past[slot + 4]), np.float32(past[slot + 6])
        in_90 = np.float32(past[slot + 8])
        off_level, off_change = (then - aim) * per_level, (then - before - aim_change) * per_change
        closeness = max(one - off_level * off_level - off_change * off_change, zero)
        weight = closeness * min(before * then * in_30 * in_60 * in_90, one)
        weights += weight
        after_30 += weight * (in_30 - then)
        after_60 += weight * (in_60 - then)
        after_90 += weight * (in_90 - then)
        lows += weight * np.float32(min(in_30, in_60) < _LOW)
    out[0] = np.log1p(weights)
    for column, total in enumerate((after_30, after_60, after_90)):
        out[1 + column] = HISTORY_MG_DL_PER_STEP * total / (weights + 3)
    out[4] = lows / (weights + 1)
