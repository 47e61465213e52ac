"""Meals and feeds of the dose log, as carbohydrate that reaches the blood.

A meal with a duration, and a tube feed, pass through the gut as many small meals. Parenteral
glucose enters the blood at once.
"""

import math
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import gut
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.doses import (
    DOSE_RECORD,
    FASTING,
    MEAL,
    NEVER,
    NUTRITION,
    PARENTERAL,
    TUBE,
    Log,
    ends_at,
    first_from,
)
from glycostream_models.physiology.jit import compiled, inlined

UNKNOWN_FEED_G_PER_KG_H: Final = 0.1
# A missed meal says nothing of the next, which is due about this much later.
MISSED_MEAL_HOLDS_S: Final = 4 * 3600
# Less than this, such as juice for a low, does not stand for a meal.
SMALLEST_MEAL_G: Final = 20.0


@inlined
def is_food(dose: Any) -> bool:
    """Whether the record is a meal or a feed."""
    return dose["type"] == MEAL or (dose["type"] == NUTRITION and dose["variant"] >= TUBE)


@inlined
def is_parenteral(dose: Any) -> bool:
    """Whether the record is a feed into a vein."""
    return dose["type"] == NUTRITION and dose["variant"] == PARENTERAL


@inlined
def intake(log: Log, index: int, weight_kg: float) -> tuple[float, int]:
    """A meal's or feed's grams a second and its end; or, if taken at once, grams and its time."""
    dose = log[index]
    if dose["type"] == MEAL:
        grams, until = gut.meal_size(dose["amount"], weight_kg), ends_at(dose)
        return (grams / (until - dose["at"]) if until > dose["at"] else grams), until
    until = NEVER
    for later in range(index + 1, len(log)):
        if log[later]["type"] == NUTRITION:
            until = log[later]["at"]
            break
    unknown = math.isnan(dose["amount"])
    per_hour = UNKNOWN_FEED_G_PER_KG_H * weight_kg if unknown else dose["amount"]
    return (per_hour / 3600 if until > dose["at"] else 0.0), until


@inlined
def add_appearance(log: Log, weight_kg: float, first: int, effects: NDArray[np.float32]) -> None:
    """Add Rag to column 0, whose rows are the marks from `first`."""
    for index in range(first_from(log, (first + len(effects) - 1) * STEP_S)):
        dose = log[index]
        if not is_food(dose):
            continue
        size, until = intake(log, index, weight_kg)
        last = min(len(effects), (until + gut.MEAL_LASTS_S) // STEP_S - first + 1)
        for row in range(max(0, dose["at"] // STEP_S - first), last):
            at = (first + row) * STEP_S
            if until == dose["at"]:
                rag = gut.appearance(size, at - until, weight_kg)
            elif is_parenteral(dose):
                rag = 60_000 * size / weight_kg if dose["at"] < at <= until else 0.0
            else:
                share = gut.absorbed_share(at - dose["at"]) - gut.absorbed_share(at - until)
                rag = 60_000 * gut.ABSORBED_FRACTION * size * share / weight_kg
            effects[row, 0] += np.float32(rag)


@inlined
def taken_g(dose: Any, size: float, until: int, at: int) -> float:
    """The grams of an `intake` that have been eaten or fed by `at`."""
    return size if until == dose["at"] else size * (min(at, until) - dose["at"])


@inlined
def absorbed_g(dose: Any, size: float, until: int, at: int) -> float:
    """The grams of an `intake` that have left the gut by `at`."""
    if until == dose["at"]:
        return size * gut.absorbed_share(at - until)
    if is_parenteral(dose):
        return taken_g(dose, size, until, at)
    return size * (gut.absorbed_seconds(at - dose["at"]) - gut.absorbed_seconds(at - until))


@inlined
def is_without_food(order: Any) -> bool:
    """Whether a nutrition record is fasting, or a feed at no rate."""
    return order["variant"] == FASTING or (order["variant"] >= TUBE and order["amount"] == 0)


@compiled
def has_absence(packed: bytes) -> bool:
    """Whether the log holds any missed meal or order without food, past or to come."""
    found = False
    for dose in np.frombuffer(packed, DOSE_RECORD):
        found |= dose["type"] == MEAL and dose["amount"] == 0
        found |= dose["type"] == NUTRITION and is_without_food(dose)
    return found
