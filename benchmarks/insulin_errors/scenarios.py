"""Simulated stays: some days of right care, then one error, and the events that a ward would send.

Each error branches off the same stay as its control, with the same meals and sensor noise, so a
low that the control does not have is the error's doing.
"""

import random
from collections.abc import Callable, Iterator
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from typing import Any, Final, NamedTuple

from benchmarks.insulin_errors.simulator import SimulatedAdult

START: Final = datetime(2025, 3, 3, tzinfo=UTC)
FOLLOWED_MIN: Final = 8 * 60
NO_ERROR: Final = "no error"

_DAY_MIN: Final = 24 * 60
_MEALS_G: Final = {7 * 60 + 30: 50, 12 * 60 + 30: 70, 18 * 60: 80}  # By minute of the day.
_MEAL_SPREAD: Final = 0.25
_TRAY_COLLECTED_MIN: Final = 30  # Only then is a meal known not to have been eaten.
_REPEATED_AFTER_MIN: Final = 20
_FEED_G_PER_HOUR: Final = 8.0
_FEED_STOPS: Final = (2 * 60, 10 * 60, 18 * 60)
_RATE_REPORTED_MIN: Final = 6 * 60


class Trial(NamedTuple):
    """One stay, up to FOLLOWED_MIN after its error. Trials of one `branch` differ by that alone."""

    scenario: str
    adult: str
    branch: str
    error_min: int
    events: list[dict[str, Any]]


class SimulatedStay:
    """An adult on a pump, who eats three meals a day or is fed by tube."""

    def __init__(self, name: str, seed: int, tube_fed: bool) -> None:
        self.minute = 0
        self.events: list[dict[str, Any]] = []
        self._adult = adult = SimulatedAdult(name, random.Random(f"{name} {seed}").getrandbits(32))
        self._appetite = random.Random(f"{name} {seed} meals")
        self._tube_fed = tube_fed
        self._feed_g_per_hour = _FEED_G_PER_HOUR * tube_fed
        covering = self._feed_g_per_hour / adult.carbs_g_per_u
        self._u_per_hour = round(adult.basal_u_per_hour + covering, 2)
        self._due_g = self._due_u = 0.0
        weight_kg = round(adult.weight_kg, 1)
        self.send("admission", timezone="UTC", weight_kg=weight_kg, age_years=adult.age_years)
        if tube_fed:
            self.send("nutrition", state="tube", carbs_g_per_hour=self._feed_g_per_hour)
        self._measure()

    def send(self, kind: str, **fields: Any) -> None:
        """Record an event at the present minute."""
        at = (START + timedelta(minutes=self.minute)).isoformat()
        self.events.append({"type": kind, "at": at, **fields})

    def plan_meal(self) -> tuple[int, float]:
        """Give the grams of the meal that is due now, and the bolus for it."""
        usual_g = _MEALS_G[self.minute % _DAY_MIN]
        carbs_g = round(usual_g * self._appetite.uniform(1 - _MEAL_SPREAD, 1 + _MEAL_SPREAD))
        return carbs_g, self._adult.meal_bolus_u(carbs_g, self._mg_dl)

    def inject(self, units: float) -> None:
        self._due_u += units
        self.send("bolus", units=units)

    def eat(self, carbs_g: int) -> None:
        self._due_g += carbs_g
        self.send("meal", carbs_g=carbs_g)

    def stop_feed(self) -> None:
        self._feed_g_per_hour = 0
        self.send("nutrition", state="fasting")

    def care(self) -> None:
        """Give the meal and its bolus, if one is due now."""
        if not self._tube_fed and self.minute % _DAY_MIN in _MEALS_G:
            carbs_g, units = self.plan_meal()
            self.inject(units)
            self.eat(carbs_g)

    def run_until(self, end: int) -> None:
        """Go on with the right care, and stop before giving that of the minute `end`."""
        while self.minute < end:
            self._adult.advance(
                self._due_g + self._feed_g_per_hour / 60, self._due_u + self._u_per_hour / 60
            )
            self._due_g = self._due_u = 0.0
            self.minute += 1
            self._measure()
            if self.minute < end:
                self.care()

    def _measure(self) -> None:
        if self.minute % _RATE_REPORTED_MIN == 0:
            self.send("basal", units_per_hour=self._u_per_hour)
        if self.minute % 5 == 0:
            self._mg_dl = self._adult.read_sensor()
            self.send("glucose", value=self._mg_dl, unit="mg/dL")


def _miss_meal_unrecorded(stay: SimulatedStay) -> None:
    stay.inject(stay.plan_meal()[1])


def _miss_meal(stay: SimulatedStay) -> None:
    _miss_meal_unrecorded(stay)
    stay.run_until(stay.minute + _TRAY_COLLECTED_MIN)
    stay.send("meal", carbs_g=0)


def _double_bolus(stay: SimulatedStay) -> None:
    carbs_g, units = stay.plan_meal()
    stay.inject(2 * units)
    stay.eat(carbs_g)


def _repeat_bolus(stay: SimulatedStay) -> None:
    carbs_g, units = stay.plan_meal()
    stay.inject(units)
    stay.eat(carbs_g)
    stay.run_until(stay.minute + _REPEATED_AFTER_MIN)
    stay.inject(units)


_Errors = dict[str, Callable[[SimulatedStay], None]]
_AT_A_MEAL: Final[_Errors] = {
    "missed meal": _miss_meal,
    "missed meal, not recorded": _miss_meal_unrecorded,
    "doubled bolus": _double_bolus,
    "bolus given twice": _repeat_bolus,
}
_ON_A_FEED: Final[_Errors] = {"stopped feed": SimulatedStay.stop_feed}
SCENARIOS: Final = (*_AT_A_MEAL, *_ON_A_FEED, NO_ERROR)


def trials(adult: str, seed: int, days_before: int) -> Iterator[Trial]:
    """Give every error and its control, at each of three times of the day after `days_before`."""
    for tube_fed, errors, times in ((False, _AT_A_MEAL, _MEALS_G), (True, _ON_A_FEED, _FEED_STOPS)):
        stay = SimulatedStay(adult, seed, tube_fed)
        for minute in (days_before * _DAY_MIN + time for time in times):
            stay.run_until(minute)
            for scenario, commit in {**errors, NO_ERROR: SimulatedStay.care}.items():
                branched = deepcopy(stay)
                commit(branched)
                branched.run_until(minute + FOLLOWED_MIN)
                branched.send("discharge")
                yield Trial(scenario, adult, f"{adult} {seed} {minute}", minute, branched.events)
            stay.care()
