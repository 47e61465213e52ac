"""Forecast inputs from the last 24 hours of glucose. Each function fills the columns named above
it, in that order, and leaves NaN where it has too little to go on."""

from typing import Final

import numpy as np
from numba import njit
from numpy.typing import NDArray

Floats = NDArray[np.float32]

# The recurrent layer reads 80 minutes in steps of 10 minutes, each with two 5-minute changes.
SEQUENCE_STEPS: Final = 8

_LAG_STEPS: Final = (2, 3, 6, 9, 12, 18, 24, 36, 48, 72)
_ECHO_STEPS: Final = (1, 2, 3, 6, 12)
_AHEAD_STEPS: Final = (6, 12, 18)

TRACE: Final = (
    *(f"change_{5 * ago}" for ago in reversed(range(2 * SEQUENCE_STEPS))),
    *(f"level_{10 * ago}" for ago in reversed(range(SEQUENCE_STEPS))),
    *(f"since_{5 * lag}" for lag in _LAG_STEPS),
)


@njit(error_model="numpy")
def fill_trace(out: Floats, grid: Floats) -> None:
    """The recent changes and levels, oldest first, then the change since each lag."""
    now = len(grid) - 1
    for step in range(2 * SEQUENCE_STEPS):
        index = now - 2 * SEQUENCE_STEPS + 1 + step
        out[step] = grid[index] - grid[index - 1]
    for step in range(SEQUENCE_STEPS):
        out[2 * SEQUENCE_STEPS + step] = grid[now - 2 * (SEQUENCE_STEPS - 1 - step)]
    for column, lag in enumerate(_LAG_STEPS):
        out[3 * SEQUENCE_STEPS + column] = grid[now] - grid[now - lag]


NEARING: Final = ("room", "in_10", "in_15", "slow_15", "slow_30")


@njit(error_model="numpy")
def fill_nearing(out: Floats, grid: Floats, slow_sensor: float) -> None:
    """The room left above 70, and where the last 5 and the last 15 minutes point.

    A trend says something else on a slow sensor, whose makers smooth it, so it is given again.
    """
    now = grid[-1]
    out[0] = np.log(max(now - 66, 1))
    out[1] = np.tanh((now + 2 * (now - grid[-2]) - 70) / 15)
    out[2] = np.tanh((now + (now - grid[-4]) - 70) / 20)
    out[3] = slow_sensor * (now - grid[-4])
    out[4] = slow_sensor * (grid[-4] - grid[-7])


SPAN: Final = ("mean", "sd", "min", "max", "min_age", "max_age", "under_70", "covered", "noise")


@njit(error_model="numpy")
def fill_span(out: Floats, grid: Floats, least_steps: int) -> None:
    """Statistics of a stretch of the grid. Noise is the mean size of the second difference."""
    count = under = bends = lowest_at = highest_at = 0
    total = squares = bending = 0.0
    lowest, highest = np.inf, -np.inf
    for index in range(len(grid)):
        value = grid[index]
        if np.isnan(value):
            continue
        count += 1
        under += value < 70
        total += value
        squares += value * value
        if value <= lowest:
            lowest, lowest_at = value, index
        if value >= highest:
            highest, highest_at = value, index
        bend = abs(value - 2 * grid[index - 1] + grid[index - 2]) if index >= 2 else np.nan
        if not np.isnan(bend):
            bends += 1
            bending += bend
    if count < least_steps:
        return
    mean = total / count
    out[0] = mean
    out[1] = np.sqrt(max(squares / count - mean * mean, 0.0))
    out[2] = np.log(lowest)
    out[3] = highest
    out[4] = np.sqrt(len(grid) - lowest_at)
    out[5] = np.sqrt(len(grid) - highest_at)
    out[6] = np.sqrt(under / count)
    out[7] = count / len(grid)
    if bends:
        out[8] = np.log1p(bending / bends)


DYNAMICS: Final = (
    "change_rms",
    *(f"echo_{5 * lag}" for lag in _ECHO_STEPS),
    *(f"yesterday_{5 * ahead}" for ahead in _AHEAD_STEPS),
)


@njit(error_model="numpy")
def changes_of(grid: Floats) -> tuple[Floats, int]:
    """Give each step's change, zero where unknown, and how many are known."""
    changes = np.zeros(len(grid), np.float32)
    known = 0
    for index in range(1, len(grid)):
        change = grid[index] - grid[index - 1]
        if not np.isnan(change):
            # One jump at a sensor's restart must not outweigh the rest of the day.
            changes[index] = min(max(change, -25.0), 25.0)
            known += 1
    return changes, known


@njit(fastmath={"reassoc"})
def _dot(left: Floats, right: Floats) -> float:
    total = np.float32(0)
    for index in range(len(left)):
        total += left[index] * right[index]
    return float(total)


@njit(error_model="numpy")
def fill_dynamics(out: Floats, grid: Floats, changes: Floats, known: int) -> None:
    """How long this patient's trends last on this sensor, and what came next yesterday."""
    if known < 36:
        return
    power = _dot(changes, changes) + 1.0
    out[0] = np.log(power / known) / 2
    for column, lag in enumerate(_ECHO_STEPS):
        out[1 + column] = _dot(changes[lag:], changes[:-lag]) / power
    for column, ahead in enumerate(_AHEAD_STEPS):
        out[1 + len(_ECHO_STEPS) + column] = grid[ahead] - grid[1]
