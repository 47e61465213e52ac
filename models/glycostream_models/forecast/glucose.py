"""Forecast inputs from the last 24 hours of glucose.

Each function fills the columns named above it, in that order, and leaves NaN where it has
too little to go on.

A grid is the DAY_STEPS points of grid.py after LANES points of NaN, so that lanes may reach back
past its start.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.lanes import (
    LANES,
    at_least,
    at_most,
    counting,
    filled,
    greatest,
    load,
    multiply_add,
    store,
    total,
    where,
)
from glycostream_models.physiology.jit import inlined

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


@inlined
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


@inlined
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


@inlined
def fill_span(out: Floats, grid: Floats, steps: int, least_steps: int) -> None:
    """Statistics of the grid's last steps. Noise is the mean size of the second difference."""
    first = len(grid) - steps
    counts = unders = bends = bending = filled(0)
    lowest, highest = filled(np.inf), filled(-np.inf)
    # In 64 bits, where these sums are exact: a level trace's variance is their small difference.
    summed = squares = 0.0
    for start in range(len(grid) - LANES, first - LANES, -LANES):
        places = counting() + (start - first)
        values = where(places < 0, np.nan, load(grid, start))
        is_known = values == values
        counts += is_known
        unders += values < 70
        lowest, highest = at_most(lowest, values), at_least(highest, values)
        known = where(is_known, values, 0)
        summed += total(known)
        squares += total(known * known)
        before = load(grid, start - 1)
        bend = where(places < 2, np.nan, (values - before) - (before - load(grid, start - 2)))
        bends += bend == bend
        bending += at_least(at_least(filled(0), bend), 0 - bend)
    count = total(counts)
    if count < least_steps:
        return
    mean, least, most = summed / count, -greatest(0 - lowest), greatest(highest)
    out[0] = mean
    out[1] = np.sqrt(max(squares / count - mean * mean, 0.0))
    out[2] = np.log(np.float64(least))
    out[3] = most
    out[4] = np.sqrt(_steps_since(grid, least))
    out[5] = np.sqrt(_steps_since(grid, most))
    out[6] = np.sqrt(total(unders) / count)
    out[7] = count / steps
    if total(bends):
        out[8] = np.log1p(total(bending) / total(bends))


@inlined
def _steps_since(grid: Floats, value: float) -> float:
    """How far from the end the grid last has this value, counting its last point as 1."""
    for start in range(len(grid) - LANES, 0, -LANES):
        place = greatest(where(load(grid, start) == value, counting(), -1))
        if place >= 0:
            return len(grid) - start - place
    return np.nan


DYNAMICS: Final = (
    "change_rms",
    *(f"echo_{5 * lag}" for lag in _ECHO_STEPS),
    *(f"yesterday_{5 * ahead}" for ahead in _AHEAD_STEPS),
)


@inlined
def fill_changes(zeroed: Floats, grid: Floats) -> float:
    """Fill in each step's change, laid out as the grid and 0 where unknown. Count the known."""
    known = filled(0)
    for start in range(LANES, len(grid), LANES):
        change = load(grid, start) - load(grid, start - 1)
        # One jump at a sensor's restart must not outweigh the rest of the day.
        store(zeroed, start, where(change == change, at_most(at_least(change, -25), 25), 0))
        known += change == change
    return total(known)


@inlined
def _echo(changes: Floats, lag: int) -> float:
    products = filled(0)
    for start in range(LANES, len(changes), LANES):
        products = multiply_add(load(changes, start), load(changes, start - lag), products)
    return total(products)


@inlined
def fill_dynamics(out: Floats, grid: Floats, changes: Floats, known: float) -> None:
    """How long this patient's trends last on this sensor, and what came next yesterday."""
    if known < 36:
        return
    power = _echo(changes, 0) + 1.0
    out[0] = np.log(power / known) / 2
    for column, lag in enumerate(_ECHO_STEPS):
        out[1 + column] = _echo(changes, lag) / power
    for column, ahead in enumerate(_AHEAD_STEPS):
        out[1 + len(_ECHO_STEPS) + column] = grid[LANES + ahead] - grid[LANES + 1]
