"""Oral glucose absorption (Dalla Man, Rizza and Cobelli 2007), one stomach for each meal.

The states scale with the meal, so one tabulated curve of a meal's age serves every meal.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import inlined

K_GRIND: Final = 0.0558  # Rates are per minute.
K_EMPTY_MAX: Final = 0.0558
K_EMPTY_MIN: Final = 0.0080
K_ABSORB: Final = 0.057
ABSORBED_FRACTION: Final = 0.90
SLOWING_AT_FRACTION: Final = 0.82

MEAL_LASTS_S: Final = 24 * 3600  # 99.999 % has appeared by then.
UNKNOWN_MEAL_G: Final = 45.0
UNKNOWN_MEAL_MAX_G_PER_KG: Final = 1.0

_Pools = tuple[float, float, float]


def _slopes(solid: float, liquid: float, intestine: float) -> _Pools:
    fullness = 2.5 / (1 - SLOWING_AT_FRACTION) * (solid + liquid - SLOWING_AT_FRACTION)
    emptied = liquid * (K_EMPTY_MIN + (K_EMPTY_MAX - K_EMPTY_MIN) / 2 * (math.tanh(fullness) + 1))
    return -K_GRIND * solid, K_GRIND * solid - emptied, emptied - K_ABSORB * intestine


def _moved(pools: _Pools, slopes: _Pools, minutes: float) -> _Pools:
    return (
        pools[0] + minutes * slopes[0],
        pools[1] + minutes * slopes[1],
        pools[2] + minutes * slopes[2],
    )


def unit_meal() -> NDArray[np.float64]:
    """Qsto1, Qsto2, Qgut and Qgut's slope at each minute after a meal of size 1 (Runge-Kutta)."""
    pools = (1.0, 0.0, 0.0)
    rows = []
    for _ in range(MEAL_LASTS_S // 60 + 1):
        first = _slopes(*pools)
        rows.append((*pools, first[2]))
        second = _slopes(*_moved(pools, first, 0.5))
        third = _slopes(*_moved(pools, second, 0.5))
        fourth = _slopes(*_moved(pools, third, 1.0))
        for slopes, share in ((first, 1 / 6), (second, 1 / 3), (third, 1 / 3), (fourth, 1 / 6)):
            pools = _moved(pools, slopes, share)
    return np.array(rows)


_MG_PER_MIN_PER_G: Final = 1000 * ABSORBED_FRACTION * K_ABSORB * unit_meal()[:, 2:]


@inlined
def appearance(carbs_g: float, age_s: int, weight_kg: float) -> float:
    """One meal's Rag in mg/kg/min. A size of NaN is unknown."""
    if not 0 < age_s < MEAL_LASTS_S:
        return 0.0
    if math.isnan(carbs_g):
        carbs_g = min(UNKNOWN_MEAL_G, UNKNOWN_MEAL_MAX_G_PER_KG * weight_kg)
    minute = age_s // 60
    part = (age_s - 60 * minute) * (1 / 60)
    value, slope = _MG_PER_MIN_PER_G[minute, 0], _MG_PER_MIN_PER_G[minute, 1]
    rise, end_slope = _MG_PER_MIN_PER_G[minute + 1, 0] - value, _MG_PER_MIN_PER_G[minute + 1, 1]
    # Cubic Hermite interpolation: a straight line is 3 % off in a meal's first minutes.
    bend = 3 * rise - 2 * slope - end_slope + part * (slope + end_slope - 2 * rise)
    return max(0.0, value + part * (slope + part * bend)) * carbs_g / weight_kg
