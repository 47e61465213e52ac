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


_POOLS: Final = unit_meal()
_MG_PER_MIN_PER_G: Final = 1000 * ABSORBED_FRACTION * K_ABSORB * _POOLS[:, 2:]
_ABSORBED: Final = (1 - _POOLS[:, :3].sum(axis=1)) / (1 - _POOLS[-1, :3].sum())
_ABSORBED_S: Final = 60 * (np.cumsum(_ABSORBED) - _ABSORBED / 2)


@inlined
def meal_size(carbs_g: float, weight_kg: float) -> float:
    """A meal's grams, where NaN is a meal of unknown size."""
    if math.isnan(carbs_g):
        return min(UNKNOWN_MEAL_G, UNKNOWN_MEAL_MAX_G_PER_KG * weight_kg)
    return carbs_g


@inlined
def _between(table: NDArray[np.float64], age_s: int) -> float:
    minute = age_s // 60
    return table[minute] + (table[minute + 1] - table[minute]) * ((age_s - 60 * minute) * (1 / 60))


@inlined
def absorbed_share(age_s: int) -> float:
    """The share of a meal that has left the gut."""
    return 1.0 if age_s >= MEAL_LASTS_S else _between(_ABSORBED, max(age_s, 0))


@inlined
def absorbed_seconds(age_s: int) -> float:
    """The grams that have left the gut of a feed of 1 g a second which began this long ago."""
    if age_s >= MEAL_LASTS_S:
        return _ABSORBED_S[-1] + (age_s - MEAL_LASTS_S)
    return _between(_ABSORBED_S, max(age_s, 0))


@inlined
def appearance(carbs_g: float, age_s: int, weight_kg: float) -> float:
    """One meal's Rag in mg/kg/min."""
    if not 0 < age_s < MEAL_LASTS_S:
        return 0.0
    minute = age_s // 60
    part = (age_s - 60 * minute) * (1 / 60)
    value, slope = _MG_PER_MIN_PER_G[minute, 0], _MG_PER_MIN_PER_G[minute, 1]
    rise, end_slope = _MG_PER_MIN_PER_G[minute + 1, 0] - value, _MG_PER_MIN_PER_G[minute + 1, 1]
    # Cubic Hermite interpolation: a straight line is 3 % off in a meal's first minutes.
    bend = 3 * rise - 2 * slope - end_slope + part * (slope + end_slope - 2 * rise)
    return max(0.0, value + part * (slope + part * bend)) * carbs_g / weight_kg
