"""Forecast inputs from insulin and food.

AHEAD and LATELY are monotone in the doses: insulin can only raise the columns of insulin and of
`excess`, and carbohydrate can only raise its own and lower `excess`. What is usual comes from doses
over a day old, because a dose that raised the daily dose would weaken every other dose.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.excess import AHEAD_STEP_S, Habit, fill_excess
from glycostream_models.forecast.glucose import Floats
from glycostream_models.physiology import action, food
from glycostream_models.physiology.doses import BOLUS, DOSE_RECORD, MEAL, Log, first_from, stops_at
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.outlook import (
    BOLUS_ACTION,
    CARBS_ABSORBED,
    HORIZONS,
    LONG_ACTING_ACTION,
    PUMP_ACTION,
)

# Whether each kind is usual. The amounts would let a network tell its training patients apart.
USUAL: Final = ("boluses", "basal")
# What acts or is absorbed by each horizon: insulin as a share of the daily dose, food in grams.
AHEAD: Final = tuple(str((ahead + 1) * AHEAD_STEP_S // 60) for ahead in range(HORIZONS))
# Doses that the trace cannot show yet. A meal fades over these minutes, and a bolus peaks at them.
_MEAL_MIN: Final = (8, 25)
_BOLUS_MIN: Final = (35, 70)
LATELY: Final = (*(f"carbs_{n}" for n in _MEAL_MIN), *(f"bolus_{n}" for n in _BOLUS_MIN))
_LATELY_S: Final = 4 * 3600

# Weight stands in for the part of a first day whose doses are not yet known.
_STARTING_U_PER_KG: Final = 0.55
_LEAST_U_PER_KG: Final = 0.15
_UNKNOWN_WEIGHT_KG: Final = 75.0
# Beyond these a dose counts as excess: so many times the patient's own, so many daily doses, and
# so many daily doses at first, a limit that falls to nothing as their own becomes known.
_STACKED_LIMITS: Final = (1.25, 0.25, 0.75)
_BASAL_LIMITS: Final = (4.0, 2.0, 4.5)
_LEARNT_IN_DAYS: Final = 4.0
_LARGE_BOLUS_U_PER_KG: Final = 0.1  # In place of a largest bolus that is smaller.

_BOLUS, _BASAL, _EXCESS, _CARBS, _LATELY = (len(USUAL) + block * HORIZONS for block in range(5))
_HOURS, _BOLUSES, _LONG_ACTING, _PUMP, _LARGEST_BOLUS, _LARGEST_BOLUSES = range(6)  # In UsualDoses.


@inlined
def has_usual_doses(usual: NDArray[np.float64]) -> bool:
    """Whether the fields of a UsualDoses cover any time."""
    return usual[_HOURS] > 0


@compiled
def fill_causes(
    out: Floats,
    packed: bytes,
    at: int,
    outlook: Floats,
    weight_kg: float,
    usual: NDArray[np.float64],
) -> None:
    """Fill USUAL, AHEAD for `bolus`, `basal`, `excess` and `carbs`, and LATELY.

    A weight of 0 is unknown, and `usual` holds the fields of a UsualDoses.
    """
    weight_kg, days = weight_kg or _UNKNOWN_WEIGHT_KG, usual[_HOURS] / 24
    boluses, long_acting, pump = usual[_BOLUSES], usual[_LONG_ACTING], usual[_PUMP]
    largest_bolus, largest_boluses = usual[_LARGEST_BOLUS], usual[_LARGEST_BOLUSES]
    known = min(days, 1.0)
    basal = long_acting + pump
    # Where only boluses are recorded, they are taken to be half of the day's insulin.
    recorded = boluses + long_acting + known * pump if basal else 2 * boluses
    daily = recorded + (1 - known) * _STARTING_U_PER_KG * weight_kg
    daily = max(daily, _LEAST_U_PER_KG * weight_kg)
    out[0], out[1] = boluses > 0, basal > 0

    for ahead in range(HORIZONS):
        steady = outlook[LONG_ACTING_ACTION, ahead] + outlook[PUMP_ACTION, ahead]
        out[_BOLUS + ahead] = outlook[BOLUS_ACTION, ahead] / daily
        out[_BASAL + ahead] = (steady - basal * (ahead + 1) * AHEAD_STEP_S / 86_400) / daily
        out[_CARBS + ahead] = outlook[CARBS_ABSORBED, ahead]
    most_basal = _limit(_BASAL_LIMITS, basal / daily, days)
    most_stacked = _limit(_STACKED_LIMITS, largest_boluses / daily, days)
    large_bolus = max(largest_bolus, _LARGE_BOLUS_U_PER_KG * weight_kg) if days >= 1 else np.inf
    habit = Habit(weight_kg, daily, large_bolus, basal / daily, most_basal, most_stacked)
    log = np.frombuffer(packed, DOSE_RECORD)
    log = log[: first_from(log, at + 1)]
    fill_excess(out[_EXCESS:_CARBS], log, at, outlook, habit)
    _fill_lately(out[_LATELY:], log, at, habit)


@inlined
def _fill_lately(out: Floats, log: Log, at: int, habit: Habit) -> None:
    out[:] = 0.0
    for index in range(first_from(log, at - _LATELY_S), len(log)):
        dose, age_min = log[index], (at - log[index]["at"]) / 60
        if dose["type"] == MEAL:
            size, until = food.intake(log, index, habit.weight_kg)
            for column, minutes in enumerate(_MEAL_MIN):
                out[column] += food.taken_g(dose, size, until, at) * np.exp(-age_min / minutes)
        elif dose["type"] == BOLUS:
            units = action.delivered_units(dose, 0, stops_at(log, index), at)
            for column, minutes in enumerate(_BOLUS_MIN):
                peaked = (age_min / minutes * np.exp(1 - age_min / minutes)) ** 4
                out[len(_MEAL_MIN) + column] += units / habit.daily_u * peaked


@inlined
def _limit(limits: tuple[float, float, float], own: float, days: float) -> float:
    times_own, least, at_first = limits
    return max(times_own * own, least, at_first * (1 - days / _LEARNT_IN_DAYS))
