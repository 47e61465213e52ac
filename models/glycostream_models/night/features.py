"""The night model's inputs: a row laid out as in `columns`, in which NaN is unknown, and facts."""

import math
from dataclasses import dataclass, replace
from typing import Final, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np

from glycostream_models.feeds import age_s, whole_slots
from glycostream_models.grid import DAY_STEPS, resample
from glycostream_models.interface import PatientView
from glycostream_models.night import capture
from glycostream_models.night.columns import (
    BRANCHES,
    NIGHT_STEPS,
    PUMP_FEATURES,
    SERIES_WIDTH,
    WIDTH,
    columns_of,
)
from glycostream_models.night.summaries import Floats

# The thesis's limit for a usable day, in missing steps in a row; and the least that is scored.
LONG_GAP_STEPS: Final = 24
LEAST_STEPS: Final = 24

_UNKNOWN_ROW: Final = np.full(WIDTH, np.nan, np.float32)


class Moment(NamedTuple):
    """A reading, to be named in an explanation."""

    at: int
    mg_dl: float


class Nights(NamedTuple):
    """The last 14 nights. One is known if half of it has readings, or if it had a low."""

    known: int
    low: int
    mean_lowest_mg_dl: float


class Doses(NamedTuple):
    """The last dose or meal of one kind, and those within RECENT_DOSES_S."""

    at: int
    amount: float  # NaN grams is a meal of unknown size.
    recent: int
    since: int  # The first of the recent ones, or else the last one.
    recent_amount: float


class Facts(NamedTuple):
    """What an explanation can cite, beyond the series."""

    latest: Moment | None
    lowest: Moment | None  # Of the day before the evening.
    nights: Nights
    boluses: Doses | None  # In the last 24 hours, as are the next two.
    long_acting: Doses | None
    meals: Doses | None


@dataclass(frozen=True, slots=True)
class NightInputs:
    """All that the night model knows at the start of a night."""

    at: int
    zone: ZoneInfo
    row: Floats
    facts: Facts
    has_weight: bool

    @property
    def cgm(self) -> Floats:
        """Glucose over the last 24 hours."""
        return self.row[BRANCHES["cgm"]]

    @property
    def rag(self) -> Floats:
        """Glucose appearance expected over the next 12 hours."""
        return self.row[BRANCHES["rag"]]

    @property
    def rai(self) -> Floats:
        """Insulin appearance expected over the next 12 hours."""
        return self.row[BRANCHES["rai"]]

    @property
    def glut4(self) -> Floats:
        """Surface GLUT4 expected over the next 12 hours."""
        return self.row[BRANCHES["glut4"]]

    @property
    def features(self) -> Floats:
        """The values of FEATURES."""
        return self.row[SERIES_WIDTH:]

    @property
    def scorable(self) -> bool:
        """Whether the day holds enough readings."""
        return capture.coverage(self.row)[0] >= LEAST_STEPS

    @property
    def long_gap(self) -> bool:
        """Whether the day has over two hours in a row without readings."""
        return capture.coverage(self.row)[1] > LONG_GAP_STEPS

    def knows(self, block: str) -> bool:
        """Whether a block of features is known."""
        return not math.isnan(self.row[columns_of(block).start])

    def without_pump(self) -> Self:
        """Give the inputs as they would be with glucose alone."""
        row = self.row.copy()
        row[DAY_STEPS:SERIES_WIDTH] = 0
        row[PUMP_FEATURES] = np.nan
        facts = self.facts._replace(boluses=None, long_acting=None, meals=None)
        return replace(self, row=row, facts=facts)


def night_inputs(patient: PatientView, at: int) -> NightInputs:
    """Capture the night that starts at `at`, from what is stamped up to then."""
    row, readings, body = _UNKNOWN_ROW.copy(), patient.readings, patient.body
    grid = resample(readings, at, DAY_STEPS)
    past = whole_slots(patient.history, patient.history_start, at)
    local_s = at + patient.utc_offset_s(at)
    *moments, nights = capture.fill_glucose(row, grid, readings, past, at, local_s)
    effects = body.effects(at, DAY_STEPS), body.project(at, NIGHT_STEPS)
    silent_s = age_s(body.last_meal_at(at), at), age_s(body.last_insulin_at(at), at)
    given = capture.fill_doses(row, body.log, *effects, at, *silent_s)

    latest, lowest = (None if math.isnan(each[1]) else Moment(*each) for each in moments)
    boluses, long_acting, meals = (Doses(*each) if each[1] else None for each in given)
    facts = Facts(latest, lowest, Nights(*nights), boluses, long_acting, meals)
    return NightInputs(at, patient.zone, row, facts, patient.weight_kg is not None)
