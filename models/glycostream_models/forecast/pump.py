"""The inputs that a forecaster in format 1 takes from the compartment models.

Each function fills the columns named above it.
"""

from typing import Final

import numpy as np
from numba import njit
from numpy.typing import NDArray

from glycostream_models.forecast.glucose import SEQUENCE_STEPS

Floats = NDArray[np.float32]

PROJECTED_STEPS: Final = 18

_AHEAD_STEPS: Final = (3, 6, 12, 18)

RECENT: Final = tuple(str(10 * ago) for ago in reversed(range(SEQUENCE_STEPS)))


@njit(error_model="numpy")
def fill_recent(out: Floats, effect: Floats) -> None:
    """One effect at each step of the recurrent layer."""
    for step in range(SEQUENCE_STEPS):
        out[step] = np.sqrt(max(effect[len(effect) - 1 - 2 * (SEQUENCE_STEPS - 1 - step)], 0.0))


COURSE: Final = (
    "age",
    "day_mean",
    "pull",
    "last_hour",
    *(f"{name}_{5 * ahead}" for ahead in _AHEAD_STEPS for name in ("ahead", "turn")),
)


@njit(error_model="numpy")
def fill_course(
    out: Floats, effect: Floats, projected: Floats, changes: Floats, age_s: int
) -> None:
    """An effect's coming course against the day's mean, and how glucose has answered to it.

    The patient's own mean stands in for their sensitivity and weight, which are seldom known.
    """
    total = squares = moved = together = last_hour = 0.0
    for index in range(len(effect)):
        total += effect[index]
        squares += effect[index] * effect[index]
        moved += changes[index]
        together += effect[index] * changes[index]
    for index in range(len(effect) - 12, len(effect)):
        last_hour += effect[index] / 12
    mean = max(total / len(effect), 0.0)
    spread = np.sqrt(max(squares / len(effect) - mean * mean, 0.0))
    usual = mean + 0.3
    out[0] = np.log1p(age_s / 300)
    out[1] = np.sqrt(mean)
    out[2] = (together - mean * moved) / len(effect) / (spread + 0.1)
    out[3] = np.arcsinh((last_hour - mean) / usual)
    coming, step = 0.0, 0
    for column, ahead in enumerate(_AHEAD_STEPS):
        while step < ahead:
            coming += projected[step]
            step += 1
        out[4 + 2 * column] = np.arcsinh((coming / ahead - mean) / usual)
        out[5 + 2 * column] = np.arcsinh((coming / ahead - effect[-1]) / usual)
