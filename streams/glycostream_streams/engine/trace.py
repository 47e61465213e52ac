"""What the shape of the recent trace says about the sensor and the direction of glucose."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled

TREND_MIN_S: Final = 4 * 60
TREND_MAX_S: Final = 17 * 60

SLOW_SENSOR_GAP_S: Final = 12 * 60
GAPS_CONSULTED: Final = 5
UNBROKEN_GAP_S: Final = 20 * 60
RECOVERY_S: Final = 15 * 60  # In range for this long, a sensor has recovered from a low.

FLAT_S: Final = 3 * 3600
FLAT_MG_DL: Final = 2.0
FROZEN_S: Final = 3600
FROZEN_READINGS: Final = 13
SENSOR_RANGE_MG_DL: Final = (40.0, 400.0)
JITTER_S: Final = 30  # Sensors drift by seconds: 899 s between readings is a quarter of an hour.

COMPRESSION_FALL_MG_DL: Final = 25.0
COMPRESSION_FALL_S: Final = 15 * 60 + JITTER_S
COMPRESSION_STEADY_MG_DL: Final = 15.0
COMPRESSION_STEADY_S: Final = 30 * 60


@compiled
def describe(readings: NDArray[np.void], at: int) -> tuple[float, bool, bool, bool, bool]:
    """Give the trend in mg/dL a minute (or NaN), and: slow, flat, frozen, like compression."""
    last = len(readings) - 1
    while last >= 0 and readings[last]["at"] > at:
        last -= 1
    if last < 1:
        return np.nan, False, False, False, False
    trace = readings[: last + 1]
    flat, frozen = _is_flat(trace), _is_frozen(trace)
    return _trend(trace), _is_slow_sensor(trace), flat, frozen, _is_like_compression(trace)


@compiled
def _age_s(trace: NDArray[np.void], index: int) -> int:
    return int(trace[-1]["at"]) - int(trace[index]["at"])


@compiled
def _trend(trace: NDArray[np.void]) -> float:
    first = len(trace) - 1
    while first > 0 and _age_s(trace, first - 1) <= TREND_MAX_S:
        first -= 1
    if _age_s(trace, first) < TREND_MIN_S:
        return np.nan
    per_min = 60.0 * float(trace[-1]["mg_dl"] - trace[first]["mg_dl"]) / _age_s(trace, first)
    return float(np.rint(per_min * 100) / 100)


@compiled
def _is_slow_sensor(trace: NDArray[np.void]) -> bool:
    """Most recent gaps are about 15 minutes. Longer ones are dropouts and say nothing."""
    slow = fast = 0
    for index in range(len(trace) - 1, 0, -1):
        gap_s = _age_s(trace, index - 1) - _age_s(trace, index)
        if gap_s < SLOW_SENSOR_GAP_S:
            fast += 1
        elif gap_s <= UNBROKEN_GAP_S:
            slow += 1
        if slow + fast == GAPS_CONSULTED:
            break
    return slow > fast


@compiled
def _is_flat(trace: NDArray[np.void]) -> bool:
    lowest = highest = trace[-1]["mg_dl"]
    for index in range(len(trace) - 2, -1, -1):
        lowest, highest = min(lowest, trace[index]["mg_dl"]), max(highest, trace[index]["mg_dl"])
        broken = _age_s(trace, index) - _age_s(trace, index + 1) > UNBROKEN_GAP_S
        if broken or highest - lowest > FLAT_MG_DL:
            return False
        if _age_s(trace, index) >= FLAT_S - JITTER_S:
            # At either end of its range a working sensor is flat too.
            return bool(SENSOR_RANGE_MG_DL[0] < lowest and highest < SENSOR_RANGE_MG_DL[1])
    return False


@compiled
def _is_frozen(trace: NDArray[np.void]) -> bool:
    """One value, repeated exactly, as when an uploader keeps sending a dead sensor's last."""
    mg_dl = trace[-1]["mg_dl"]
    for index in range(len(trace) - 2, -1, -1):
        broken = _age_s(trace, index) - _age_s(trace, index + 1) > UNBROKEN_GAP_S
        if broken or trace[index]["mg_dl"] != mg_dl:
            return False
        if len(trace) - index >= FROZEN_READINGS and _age_s(trace, index) >= FROZEN_S - JITTER_S:
            return bool(SENSOR_RANGE_MG_DL[0] < mg_dl < SENSOR_RANGE_MG_DL[1])
    return False


@compiled
def _is_like_compression(trace: NDArray[np.void]) -> bool:
    """A steep fall out of a steady trace, as when someone lies on the sensor."""
    lowest, highest, count = np.inf, -np.inf, 0
    for index in range(len(trace) - 2, -1, -1):
        age_s = _age_s(trace, index)
        if age_s > COMPRESSION_FALL_S + COMPRESSION_STEADY_S:
            break
        if age_s >= COMPRESSION_FALL_S - 2 * JITTER_S:
            mg_dl = np.float64(trace[index]["mg_dl"])  # So that interpreted, it rounds alike.
            lowest, highest, count = min(lowest, mg_dl), max(highest, mg_dl), count + 1
    steady = count >= 2 and highest - lowest <= COMPRESSION_STEADY_MG_DL
    return bool(steady and lowest - trace[-1]["mg_dl"] >= COMPRESSION_FALL_MG_DL)
