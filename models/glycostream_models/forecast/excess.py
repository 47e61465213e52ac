"""The action still to come of insulin that no food accounts for.

That is insulin known to have met no food, and doses beyond any that this patient takes with food.
A usual bolus with no meal logged is neither: most such boluses came with food. Insulin is counted
in shares of the daily dose. More insulin never lowers a result, and more food never raises one.
"""

from typing import Final, NamedTuple

from glycostream_models.forecast.glucose import Floats
from glycostream_models.physiology import action, doses, food
from glycostream_models.physiology.doses import MEAL, NUTRITION, Log, first_from
from glycostream_models.physiology.jit import inlined
from glycostream_models.physiology.outlook import (
    CARBS_ABSORBED,
    HORIZONS,
    LONG_ACTING_ACTION,
    PUMP_ACTION,
)

AHEAD_STEP_S: Final = 900

_GRAMS_PER_DAILY_DOSE: Final = 400.0  # The carbohydrate that a whole day's insulin would cover.
_FASTING_NEED: Final = 0.5  # The share of the daily dose that is needed with no food at all.
# A bolus this long before a missed meal or a fast, or after a missed meal, was meant for it.
_BEFORE_S: Final = 90 * 60
_AFTER_S: Final = 2 * 3600
_STACKED_S: Final = 3 * 3600
# No meal accounts for more than so many large boluses at once. Against a very large daily dose even
# that would count little, so there the daily dose is taken as no more than so many of them.
_AT_ONCE_S: Final = 20 * 60
_MOST_AT_ONCE: Final = 3.0
_MOST_A_DAY: Final = 8.0
_ACTS_FOR_S: Final = 10 * 3600
_NO_ABSENCE: Final = doses.LONG_AGO


class Habit(NamedTuple):
    """What is ordinary for a patient. The last three are shares of the daily dose."""

    weight_kg: float
    daily_u: float
    large_bolus_u: float
    basal: float
    most_basal: float
    most_stacked: float


@inlined
def fill_excess(out: Floats, log: Log, at: int, outlook: Floats, habit: Habit) -> None:
    """Fill in the excess that acts by each horizon: of the boluses, plus of basal insulin.

    The log holds only what is stamped up to `at`.
    """
    oldest = at - _ACTS_FOR_S
    out[:] = 0.0
    daily_u = habit.daily_u
    gross_u = min(daily_u, _MOST_A_DAY * habit.large_bolus_u)
    for index in range(first_from(log, oldest), len(log)):
        dose, when = log[index], log[index]["at"]
        if dose["type"] == MEAL and dose["amount"] == 0:
            covered = _covered_since(log, when, habit)
            _count_boluses(out, log, when - _BEFORE_S, when + _AFTER_S, when, covered, at, daily_u)
        elif doses.is_injection(dose):
            start = when - _STACKED_S
            covered = max(_covered_since(log, start - _BEFORE_S, habit), habit.most_stacked)
            _count_boluses(out, log, start, when, _NO_ABSENCE, covered, at, daily_u)
            covered = _MOST_AT_ONCE * habit.large_bolus_u / gross_u
            _count_boluses(out, log, when - _AT_ONCE_S, when, _NO_ABSENCE, covered, at, gross_u)

    needed = habit.most_basal
    fast, was_fed = _standing_fast(log)
    if fast >= 0:
        since = log[fast]["at"]
        covered = _covered_since(log, max(since, oldest), habit)
        _count_boluses(out, log, max(since - _BEFORE_S, oldest), at, since, covered, at, daily_u)
        # Basal insulin that covered a feed is in excess once the feed has stopped.
        needed = _FASTING_NEED if was_fed else max(_FASTING_NEED, habit.basal)
    for ahead in range(HORIZONS):
        spare = (outlook[LONG_ACTING_ACTION, ahead] + outlook[PUMP_ACTION, ahead]) / daily_u
        spare -= needed * (ahead + 1) * AHEAD_STEP_S / 86_400
        out[ahead] += max(spare - outlook[CARBS_ABSORBED, ahead] / _GRAMS_PER_DAILY_DOSE, 0.0)


@inlined
def _standing_fast(log: Log) -> tuple[int, bool]:
    """The order that began the present fast, or -1, and whether it ended a feed."""
    fast = -1
    for index in range(len(log) - 1, -1, -1):
        if log[index]["type"] == NUTRITION:
            if not food.is_without_food(log[index]):
                return fast, food.is_food(log[index])
            fast = index
    return fast, False


@inlined
def _covered_since(log: Log, since: int, habit: Habit) -> float:
    """The insulin that the meals since then call for."""
    grams = 0.0
    for index in range(first_from(log, since), len(log)):
        if log[index]["type"] == MEAL:
            size, until = food.intake(log, index, habit.weight_kg)
            grams += food.taken_g(log[index], size, until, until)
    return grams / _GRAMS_PER_DAILY_DOSE


@inlined
def _counts(log: Log, index: int, absent_since: int) -> bool:
    """Whether a record is an injection, and not nearer to an earlier meal than to the absence."""
    if not doses.is_injection(log[index]):
        return False
    if log[index]["at"] < absent_since:
        nearer_from = 2 * log[index]["at"] - absent_since
        for other in range(first_from(log, nearer_from), first_from(log, absent_since)):
            if log[other]["type"] == MEAL and not log[other]["amount"] < food.SMALLEST_MEAL_G:
                return False
    return True


@inlined
def _count_boluses(
    out: Floats,
    log: Log,
    start: int,
    end: int,
    absent_since: int,
    covered: float,
    at: int,
    daily_u: float,
) -> None:
    """Raise `out` to the action of the part beyond `covered` of the boluses in [start, end]."""
    first, last, given = first_from(log, start), first_from(log, end + 1), 0.0
    for index in range(first, last):
        if _counts(log, index, absent_since):
            part, stop = action.fast_part(log[index]), doses.stops_at(log, index)
            given += action.delivered_units(log[index], part, stop, stop) / daily_u
    if given <= covered:
        return
    for ahead in range(HORIZONS):
        acting = 0.0
        for index in range(first, last):
            if _counts(log, index, absent_since):
                dose, stop = log[index], doses.stops_at(log, index)
                part = action.fast_part(dose)
                acting += action.acted_units(dose, part, stop, at + (ahead + 1) * AHEAD_STEP_S)
                acting -= action.acted_units(dose, part, stop, at)
        out[ahead] = max(out[ahead], acting / daily_u * (1 - covered / given))
