"""A simulated ward, for the demo and for load. It is no evidence of how well the models do.

Its equations are a small model of its own, and share nothing with those that the product runs.
"""

import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any, Final
from zoneinfo import ZoneInfo

from glycostream.tools.local.care_errors import (
    MISSED_MEAL_CHARTED_AFTER,
    CareError,
)
from glycostream_schemas import (
    Admission,
    Basal,
    BasalSegment,
    Bolus,
    Event,
    Glucose,
    LongActing,
    Meal,
)

SOURCE: Final = "simulator"
BEDS_PER_WARD: Final = 24

_STEP_MIN: Final = 5
_DAY_MIN: Final = 1440
_MEALS: Final = ((7 * 60 + 45, 45), (12 * 60 + 15, 60), (18 * 60, 60))  # Minute of day, grams.
_INJECTION_MINUTE: Final = 22 * 60
_RESCUE_G: Final = 15
_LARGEST_RESCUE_G: Final = 90


@dataclass(frozen=True)
class _Profile:
    pump: bool
    sensor_min: int = 5
    night_need: float = 1.0  # The basal insulin needed from 21:00 to 05:00, over what is given.
    dose_share: float = 1.0  # The mealtime insulin given, over what is needed.
    half_eaten: float = 0.03  # The chance of leaving half a meal after its bolus.
    resting_mg_dl: float = 150
    dropout_minute: int | None = None  # When, each day, the sensor goes silent.


_PROFILES: Final = (
    _Profile(pump=True),
    _Profile(pump=False, sensor_min=15, dose_share=0.85, resting_mg_dl=170),
    _Profile(pump=True, night_need=0.45, dose_share=1.1, resting_mg_dl=105),
    _Profile(pump=False, dose_share=0.6, resting_mg_dl=235),
    _Profile(pump=True, half_eaten=0.35, resting_mg_dl=135),
    _Profile(pump=False, dose_share=0.9, resting_mg_dl=160, dropout_minute=60),
    _Profile(pump=False, sensor_min=15, night_need=0.6, resting_mg_dl=115),
    _Profile(pump=True, dose_share=0.9),
)


class _Delay:
    """Two compartments in a row: what is put in comes out fastest after `peak_min`."""

    def __init__(self, peak_min: float) -> None:
        self._share = 1 - math.exp(-_STEP_MIN / peak_min)
        self._first = self._second = 0.0

    def add(self, amount: float) -> None:
        self._first += amount

    def step(self) -> float:
        moved, out = self._first * self._share, self._second * self._share
        self._first -= moved
        self._second += moved - out
        return out


class _Patient:
    """One body, its sensor and its care. Each has its own random numbers."""

    def __init__(self, index: int, seed: int, errors: Iterable[CareError]) -> None:
        self._errors = [error for error in errors if error.bed == index + 1]
        self._uncovered_g = 0.0  # The food that an error's insulin still calls for.
        self._random = chance = random.Random(f"{seed}/{index}")
        self._index = index
        self._id = f"simulated-{index + 1:02d}"
        self._profile = _PROFILES[index % len(_PROFILES)]
        self.phase = timedelta(seconds=chance.randrange(_STEP_MIN * 60))
        self._weight_kg = round(chance.uniform(55, 105))
        daily_units = self._weight_kg * chance.uniform(0.5, 0.7)
        self._basal_u_h = round(daily_units / 48, 2)
        self._mg_dl_per_unit = 1800 / daily_units
        self._grams_per_unit = 450 / daily_units
        self._gut, self._insulin = _Delay(chance.uniform(30, 45)), _Delay(chance.uniform(55, 70))
        self._blood = self._tissue = self._profile.resting_mg_dl * chance.uniform(0.9, 1.1)
        self._drift = self._noise = 0.0
        self._meals = self._plan_meals()
        self._minute = self._low_min = self._silent_min = 0

    def admit(self, at: datetime, zone: str, minute: int) -> Iterator[Event]:
        self._minute = minute
        ward, bed = divmod(self._index, BEDS_PER_WARD)
        schedule = [BasalSegment(start=time(0), units_per_hour=self._basal_u_h)]
        yield Admission(
            **self._common(at),
            timezone=zone,
            weight_kg=self._weight_kg,
            age_years=self._random.randrange(25, 85),
            ward=f"Simulated ward {ward + 1}",
            bed=str(bed + 1),
            basal_schedule=schedule if self._profile.pump else None,
        )
        if self._profile.pump:
            yield Basal(**self._common(at), units_per_hour=self._basal_u_h)
        elif until_injection_min := (_INJECTION_MINUTE - minute) % _DAY_MIN:
            yield self._injection(at, until_injection_min)

    def step(self, at: datetime, minute: int, count: int) -> Iterator[Event]:
        """Live through five minutes, up to this local minute of the day."""
        if minute < self._minute - 120:  # Midnight, and not the clocks going back.
            self._meals = self._plan_meals()
        self._minute = minute
        self._advance()
        if self._sensor_reports(count):
            yield self._reading(at)
        for error in self._errors:
            yield from self._suffer(error, at)
        if minute in self._meals and not any(error.replaces_meal(at) for error in self._errors):
            yield from self._eat(at, self._meals[minute])
        if minute == _INJECTION_MINUTE and not self._profile.pump:
            yield self._injection(at, _DAY_MIN)
        self._low_min = self._low_min + _STEP_MIN if self._tissue < 70 else min(self._low_min, 0)
        if self._low_min >= (5 if self._uncovered_g else 35 if self._is_night else 15):
            self._low_min = -15  # Time for the rescue to work, before another.
            grams = round(min(max(_RESCUE_G, self._uncovered_g), _LARGEST_RESCUE_G))
            self._uncovered_g = max(0, round(self._uncovered_g) - grams)
            self._gut.add(grams)
            yield Meal(**self._common(at), carbs_g=grams)

    def _suffer(self, error: CareError, at: datetime) -> Iterator[Event]:
        step = timedelta(minutes=_STEP_MIN)
        if error.at <= at < error.at + step:
            self._insulin.add(error.units)
            self._uncovered_g += 0.6 * error.units * self._grams_per_unit
            yield Bolus(**self._common(at), units=error.units)
        if error.is_missed_meal and error.at <= at - MISSED_MEAL_CHARTED_AFTER < error.at + step:
            yield Meal(**self._common(at), carbs_g=0)

    @property
    def _is_night(self) -> bool:
        return not 5 * 60 <= self._minute < 21 * 60

    def _advance(self) -> None:
        # Only the basal insulin beyond the body's need moves glucose.
        spare_share = 1 - self._profile.night_need if self._is_night else 0
        self._insulin.add(spare_share * self._basal_u_h * _STEP_MIN / 60)
        net_units = self._insulin.step() - self._gut.step() / self._grams_per_unit
        self._drift = 0.93 * self._drift + self._random.gauss(0, 0.3)
        settling = 0.018 * (self._profile.resting_mg_dl - self._blood)
        counter_regulation = 0.1 * max(0.0, 62 - self._blood)
        self._blood += settling + counter_regulation + self._drift
        self._blood = max(25.0, self._blood - net_units * self._mg_dl_per_unit)
        self._tissue += 0.5 * (self._blood - self._tissue)
        self._noise = 0.75 * self._noise + self._random.gauss(0, 0.014)

    def _sensor_reports(self, count: int) -> bool:
        self._silent_min = max(0, self._silent_min - _STEP_MIN)
        if self._minute == self._profile.dropout_minute:
            self._silent_min = self._random.randrange(50, 90)
        return not self._silent_min and count * _STEP_MIN % self._profile.sensor_min == 0

    def _reading(self, at: datetime) -> Glucose:
        mg_dl = round(self._tissue * (1 + self._noise))
        if 40 <= mg_dl <= 400:
            return Glucose(**self._common(at), value=mg_dl, unit="mg/dL")
        return Glucose(**self._common(at), value="LOW" if mg_dl < 40 else "HIGH")

    def _plan_meals(self) -> dict[int, float]:
        chance = self._random
        return {
            minute + _STEP_MIN * chance.randint(-5, 5): grams * chance.uniform(0.7, 1.3)
            for minute, grams in _MEALS
        }

    def _eat(self, at: datetime, grams: float) -> Iterator[Event]:
        needed = grams / self._grams_per_unit + max(0.0, self._tissue - 180) / self._mg_dl_per_unit
        units = needed * self._profile.dose_share * self._random.uniform(0.85, 1.15)
        units = round(units, 1) if self._profile.pump else round(units)
        if self._random.random() < self._profile.half_eaten:
            grams /= 2
        self._insulin.add(units)
        self._gut.add(grams)
        yield Bolus(**self._common(at), units=units)
        yield Meal(**self._common(at), carbs_g=round(grams))

    def _injection(self, at: datetime, duration_min: int) -> LongActing:
        units = round(self._basal_u_h * duration_min / 60, 1)
        return LongActing(**self._common(at), units=units, duration_min=duration_min)

    def _common(self, at: datetime) -> dict[str, Any]:
        return {"patient_id": self._id, "at": at, "source": SOURCE}


def simulate_ward(
    patients: int, start: datetime, hours: float, seed: int = 0, errors: Iterable[CareError] = ()
) -> Iterator[Event]:
    """Admit patients in the five minutes from `start`, and give their events in time order.

    The ward's time zone is `start`'s if that is a ZoneInfo, and otherwise UTC.
    """
    if start.tzinfo is None:
        raise ValueError("start needs a time zone")
    zone = start.tzinfo if isinstance(start.tzinfo, ZoneInfo) else ZoneInfo("UTC")
    errors = list(errors)
    ward = sorted(
        (_Patient(index, seed, errors) for index in range(patients)), key=lambda p: p.phase
    )
    for count in range(int(hours * 60 / _STEP_MIN)):
        now = start.astimezone(UTC) + timedelta(minutes=count * _STEP_MIN)
        local = now.astimezone(zone)
        minute = local.hour * 60 + local.minute - local.minute % _STEP_MIN
        for patient in ward:
            at = now + patient.phase
            if count == 0:
                yield from patient.admit(at, zone.key, minute)
            yield from patient.step(at, minute, count)
