"""The night model's inputs: the thesis's four series, then summary features. NaN is unknown."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Final, NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import FEED_SILENT_S, age_s, whole_slots
from glycostream_models.grid import DAY_STEPS, STEP_S, resample
from glycostream_models.interface import PatientView
from glycostream_models.night import proneness, summaries
from glycostream_models.night.summaries import EVENING_STEPS, Floats, Nights
from glycostream_models.physiology import doses

NIGHT_STEPS: Final = 144
RECENT_DOSES_S: Final = 4 * 3600

# The thesis's limit for a usable day, in missing steps in a row; and the least that is scored.
LONG_GAP_STEPS: Final = 24
LEAST_STEPS: Final = 24

BRANCHES: Final = {
    "cgm": slice(0, DAY_STEPS),
    **{
        name: slice(DAY_STEPS + place * NIGHT_STEPS, DAY_STEPS + (place + 1) * NIGHT_STEPS)
        for place, name in enumerate(("rag", "rai", "glut4"))
    },
}
SERIES_WIDTH: Final = BRANCHES["glut4"].stop

_BLOCKS: Final = {
    "setting": ("hour_sin", "hour_cos", "weekend", "spacing", "reading_age", "covered", "nights"),
    "evening": summaries.EVENING,
    "day": summaries.DAY,
    "history": summaries.HISTORY,
    "meals": summaries.FEED,
    "insulin": summaries.FEED,
    "approach": proneness.APPROACH,
    "lows": proneness.LOWS,
}
FEATURES: Final = tuple(f"{block}.{name}" for block, names in _BLOCKS.items() for name in names)
WIDTH: Final = SERIES_WIDTH + len(FEATURES)
# Features are only ever added at the end, so an older model takes the start of today's row.
FORMAT_1_FEATURES: Final = FEATURES[: -len(proneness.APPROACH + proneness.LOWS)]


def column_of(feature: str) -> int:
    """Locate one of FEATURES in the row."""
    return SERIES_WIDTH + FEATURES.index(feature)


@cache
def columns_of(block: str) -> slice:
    """Locate a block of features in the row. Its first column is NaN if all of it is unknown."""
    start = column_of(f"{block}.{_BLOCKS[block][0]}")
    return slice(start, start + len(_BLOCKS[block]))


EVENING_TRACE: Final = slice(DAY_STEPS - EVENING_STEPS, DAY_STEPS)
PUMP_FEATURES: Final = slice(columns_of("meals").start, columns_of("insulin").stop)
HISTORY_FEATURES: Final = np.r_[columns_of("history"), columns_of("lows")]


class Moment(NamedTuple):
    """A reading, a dose or a meal, to be named in an explanation."""

    at: int
    amount: float


class Facts(NamedTuple):
    """What an explanation can cite, beyond the series."""

    latest: Moment | None
    lowest: Moment | None  # Of the day before the evening.
    nights: Nights
    boluses: tuple[Moment, ...]  # In the last 24 hours, as are the next two.
    long_acting: tuple[Moment, ...]
    meals: tuple[Moment, ...]  # NaN grams is a meal of unknown size.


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
        return bool(np.count_nonzero(~np.isnan(self.cgm)) >= LEAST_STEPS)

    @property
    def long_gap(self) -> bool:
        """Whether the day has over two hours in a row without readings."""
        known = np.flatnonzero(~np.isnan(self.cgm))
        return bool(np.diff(known, prepend=-1, append=DAY_STEPS).max() - 1 > LONG_GAP_STEPS)

    def knows(self, block: str) -> bool:
        """Whether a block of features is known."""
        return not np.isnan(self.row[columns_of(block).start])

    def without_pump(self) -> Self:
        """Give the inputs as they would be with glucose alone."""
        row = self.row.copy()
        row[DAY_STEPS:SERIES_WIDTH] = 0
        row[PUMP_FEATURES] = np.nan
        facts = self.facts._replace(boluses=(), long_acting=(), meals=())
        return replace(self, row=row, facts=facts)


def night_inputs(patient: PatientView, at: int) -> NightInputs:
    """Capture the night that starts at `at`, from what is stamped up to then."""
    row = np.full(WIDTH, np.nan, np.float32)
    row[BRANCHES["cgm"]] = grid = resample(patient.readings, at, DAY_STEPS)
    grid = grid.clip(39, 450)
    reading_at = patient.readings["at"].astype(np.int64)
    day = slice(*np.searchsorted(reading_at, (at - (DAY_STEPS - 1) * STEP_S, at + 1)))
    reading_at, mg_dl = reading_at[day], patient.readings["mg_dl"][day]
    slots = whole_slots(patient.history, patient.history_start, at)
    nights, row[columns_of("history")] = summaries.history(slots)
    row[columns_of("lows")] = proneness.lows(slots)
    row[columns_of("evening")] = summaries.evening(grid)
    reading_age_s = at - reading_at.max(initial=at - 86_400)
    row[columns_of("approach")] = proneness.approach(row[columns_of("evening")], reading_age_s)
    row[columns_of("day")] = summaries.day(grid[:-EVENING_STEPS])

    local_s = at + patient.utc_offset_s(at)
    angle = 2 * np.pi * (local_s % 86_400) / 86_400
    spacing_s = np.median(np.diff(reading_at)) if len(reading_at) > 1 else STEP_S
    row[columns_of("setting")] = (
        np.sin(angle),
        np.cos(angle),
        ((local_s + 6 * 3600) // 86_400 + 3) % 7 >= 5,  # It runs into a Saturday or a Sunday.
        np.log(min(max(spacing_s, STEP_S), 1800)),
        np.log1p(reading_age_s / 900),
        np.count_nonzero(~np.isnan(grid)) / DAY_STEPS,
        np.sqrt(nights.known),
    )

    body = patient.body
    logged = body.doses(at - 86_400, at)
    boluses = _moments(logged[logged["type"] <= doses.INTRAVENOUS_BOLUS])
    meals = _moments(logged[logged["type"] == doses.MEAL])
    past, projected = body.effects(at, DAY_STEPS), body.project(at, NIGHT_STEPS)
    for branch, effect in (("rag", 0), ("rai", 1), ("glut4", 3)):
        row[BRANCHES[branch]] = projected[:, effect]
    for block, effect, last_at, given in (
        ("meals", 0, body.last_meal_at(at), meals),
        ("insulin", 1, body.last_insulin_at(at), boluses),
    ):
        if (silent_s := age_s(last_at, at)) < FEED_SILENT_S:
            recent = sum(dose.at > at - RECENT_DOSES_S for dose in given)
            row[columns_of(block)] = summaries.feed(
                past[:, effect], projected[:, effect], silent_s, recent
            )

    latest = lowest = None
    if len(reading_at):
        latest = Moment(int(reading_at[-1]), float(mg_dl[-1]))
    if earlier := np.searchsorted(reading_at, at - EVENING_STEPS * STEP_S, side="right"):
        index = mg_dl[:earlier].argmin()
        lowest = Moment(int(reading_at[index]), float(mg_dl[index]))
    long_acting = _moments(logged[logged["type"] == doses.LONG_ACTING])
    facts = Facts(latest, lowest, nights, boluses, long_acting, meals)
    return NightInputs(at, patient.zone, row, facts, patient.weight_kg is not None)


def _moments(logged: NDArray[np.void]) -> tuple[Moment, ...]:
    given = logged[logged["amount"] != 0]
    return tuple(map(Moment, given["at"].tolist(), given["amount"].tolist()))
