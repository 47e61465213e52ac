"""Insulin and carbohydrate on board, and what they have still to do.

Only what is stamped up to the moment asked counts, and no further dose or meal is expected. Rates,
feeds and extended doses run on. So every figure is monotone in the doses.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import action, chain, delivery, doses, food
from glycostream_models.physiology.doses import DOSE_RECORD, Log, first_from
from glycostream_models.physiology.insulins import RAPID
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.schedule import DAY_S, PLAN_RECORD

# The rows of an outlook: the units of boluses, of long-acting injections and of pump rates that
# act by each horizon, and the grams that are absorbed.
BOLUS_ACTION, LONG_ACTING_ACTION, PUMP_ACTION, CARBS_ABSORBED = range(4)
HORIZONS: Final = 8

# A rate that was set this long ago is at 99% of its steady effect.
RATES_MATTER_S: Final = 8 * 3600
# A guessed size this small no longer makes the carbohydrate on board unknown.
GUESS_TOLERATED_G: Final = 5.0


@compiled
def on_board(packed: bytes, weight_kg: float, at: int, has_schedule: bool) -> tuple[float, float]:
    """Give the units of boluses yet to act and the grams yet to be absorbed; NaN if unknown.

    Each is unknown after a day without a record of its kind, unless a standing one holds.
    """
    log = np.frombuffer(packed, DOSE_RECORD)
    log = log[: first_from(log, at + 1)]
    units = grams = guessed_g = 0.0
    knows_insulin, knows_food, is_ordered = has_schedule, False, False
    for index in range(len(log)):
        dose = log[index]
        if knows_insulin and doses.BASAL <= dose["type"] <= doses.RESUME:
            continue
        is_recent = doses.ends_at(dose) >= at - DAY_S
        if dose["type"] < doses.MEAL:
            knows_insulin |= is_recent and not doses.ends_rates(dose)
            part = action.fast_part(dose)
            if is_recent and doses.is_injection(dose) and (part == 0 or dose["mixed_percent"]):
                until = doses.stops_at(log, index)
                units += action.delivered_units(dose, part, until, at)
                units -= action.acted_units(dose, part, until, at)
            continue
        if dose["type"] == doses.MEAL:
            knows_food |= is_recent
        else:
            is_ordered = dose["variant"] != doses.EATING
        if food.is_food(dose):
            size, until = food.intake(log, index, weight_kg)
            left = food.taken_g(dose, size, until, at) - food.absorbed_g(dose, size, until, at)
            grams += left
            guessed_g += left if math.isnan(dose["amount"]) else 0.0
    knows_food = (knows_food or is_ordered) and guessed_g <= GUESS_TOLERATED_G
    return (
        max(units, 0.0) if knows_insulin else math.nan,
        max(grams, 0.0) if knows_food else math.nan,
    )


@inlined
def _add_injection(totals: chain.Floats, log: Log, index: int, at: int, step_s: int) -> None:
    dose, until = log[index], doses.stops_at(log, index)
    for part in range(2 if dose["mixed_percent"] else 1):
        row = BOLUS_ACTION if part == action.fast_part(dose) else LONG_ACTING_ACTION
        before = action.acted_units(dose, part, until, at)
        for ahead in range(HORIZONS):
            after = action.acted_units(dose, part, until, at + (ahead + 1) * step_s)
            totals[row, ahead] += after - before


@inlined
def _add_food(
    totals: chain.Floats, log: Log, index: int, weight_kg: float, at: int, step_s: int
) -> None:
    size, until = food.intake(log, index, weight_kg)
    before = food.absorbed_g(log[index], size, until, at)
    for ahead in range(HORIZONS):
        after = food.absorbed_g(log[index], size, until, at + (ahead + 1) * step_s)
        totals[CARBS_ABSORBED, ahead] += after - before


@inlined
def _add_rate(totals: chain.Floats, curve: int, rate: float, age_s: int, step_s: int) -> None:
    """Add an infusion that began `age_s` ago and never ends."""
    if rate != 0:
        action.add_infusion(totals[PUMP_ACTION], curve, rate / delivery.PMOL_PER_MIN, age_s, step_s)


@compiled
def still_to_come(
    packed: bytes, packed_plan: bytes, weight_kg: float, at: int, step_s: int
) -> NDArray[np.float32]:
    """Give the outlook's rows, at each of HORIZONS multiples of `step_s` after `at`."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    log = log[: first_from(log, at + 1)]
    recent = log[first_from(log, at - RATES_MATTER_S) :]
    totals, rows = np.zeros((4, HORIZONS)), np.zeros((delivery.rows_needed(recent, plan) + 1, 5))
    _add_doses(totals, log, weight_kg, at, step_s)
    _add_rates(totals, rows, log, plan, at, step_s)
    outlook = np.empty((4, HORIZONS), np.float32)
    for row in range(4):
        for ahead in range(HORIZONS):
            outlook[row, ahead] = max(totals[row, ahead], 0.0)
    return outlook


@inlined
def _add_doses(totals: chain.Floats, log: Log, weight_kg: float, at: int, step_s: int) -> None:
    for index in range(len(log)):
        dose = log[index]
        if food.is_food(dose):
            _add_food(totals, log, index, weight_kg, at, step_s)
        elif doses.is_injection(dose) and (
            doses.is_slow_depot(dose) or doses.stops_at(log, index) >= at - DAY_S
        ):
            _add_injection(totals, log, index, at, step_s)


@inlined
def _add_rates(
    totals: chain.Floats, rows: chain.Floats, log: Log, plan: Log, at: int, step_s: int
) -> None:
    start, end = at - RATES_MATTER_S, at + HORIZONS * step_s
    delivery.fill_deliveries(log, plan, start, end, rows, False)
    row = 1
    while rows[row, chain.AT] < end:
        age_s = at - int(rows[row, chain.AT]) if row > 1 else 2 * DAY_S
        for curve, column in ((RAPID, chain.SKIN_RATE), (action.INTRAVENOUS, chain.VEIN_RATE)):
            _add_rate(totals, curve, rows[row, column] - rows[row - 1, column], age_s, step_s)
        row += 1
    # As in the insulin models, a pump is taken to have run at its first rate before it was known.
    since, rate = delivery.first_standing_rate(log, plan)
    if start < since <= at:
        _add_rate(totals, RAPID, rate, 2 * DAY_S, step_s)
        _add_rate(totals, RAPID, -rate, at - since, step_s)
