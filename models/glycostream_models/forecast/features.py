"""The forecaster's input row. NaN means unknown, which is never the same as zero."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.feeds import FEED_SILENT_S, HISTORY_SLOTS, age_s, copy_whole_slots
from glycostream_models.forecast import causes, glucose, habits, pump
from glycostream_models.forecast.excess import AHEAD_STEP_S
from glycostream_models.forecast.glucose import (
    Floats,
    fill_changes,
    fill_dynamics,
    fill_nearing,
    fill_span,
    fill_trace,
)
from glycostream_models.forecast.habits import History, fill_alike, fill_overall, fill_same_hour
from glycostream_models.forecast.pump import PROJECTED_STEPS, fill_course, fill_recent
from glycostream_models.grid import DAY_STEPS, SLOW_SPACING_S, fill_grid
from glycostream_models.interface import HISTORY_SLOT_S, PatientView
from glycostream_models.lanes import LANES, at_least, at_most, filled, load, store
from glycostream_models.physiology.buffers import as_bytes
from glycostream_models.physiology.jit import compiled, expanded, inlined
from glycostream_models.physiology.outlook import still_to_come

HORIZONS_MIN: Final = (15, 30, 45, 60, 75, 90, 105, 120)

# What sensors report. Inputs and forecasts are held within it.
LOWEST_MG_DL: Final = 39.0
HIGHEST_MG_DL: Final = 600.0

_BLOCKS: Final = {
    "now": ("mg_dl", "log", "near_low", "near_top", "spacing", "weekend", "slow_sensor"),
    "clock": tuple(f"{wave}_{cycles}" for cycles in (1, 2, 4) for wave in ("sin", "cos")),
    "trace": glucose.TRACE,
    "nearing": glucose.NEARING,
    "hour": glucose.SPAN,
    "hours": glucose.SPAN,
    "day": glucose.SPAN,
    "dynamics": glucose.DYNAMICS,
    "history": habits.OVERALL,
    "same_hour": habits.SAME_HOUR,
    "alike": habits.ALIKE,
    "usual": causes.USUAL,
    "bolus": causes.AHEAD,
    "basal": causes.AHEAD,
    "excess": causes.AHEAD,
    "carbs": causes.AHEAD,
    "lately": causes.LATELY,
    # Only the forecaster of a folder in format 1 reads these.
    "rag": pump.RECENT,
    "meals": pump.COURSE,
    "rai": pump.RECENT,
    "glut4": pump.RECENT,
    "insulin": pump.COURSE,
}
COLUMNS: Final = tuple(f"{block}.{name}" for block, names in _BLOCKS.items() for name in names)


def columns_of(first_block: str, last_block: str | None = None) -> slice:
    """Locate a block of columns, or a run of blocks."""
    last_block = last_block or first_block
    return slice(
        COLUMNS.index(f"{first_block}.{_BLOCKS[first_block][0]}"),
        COLUMNS.index(f"{last_block}.{_BLOCKS[last_block][-1]}") + 1,
    )


GLUCOSE_COLUMNS: Final = columns_of("now", "alike")
PUMP_COLUMNS: Final = columns_of("usual", "insulin")
SERVED_COLUMNS: Final = columns_of("now", "lately")
FORMAT_1_COLUMNS: Final = np.r_[GLUCOSE_COLUMNS, columns_of("rag", "insulin")]
FORMAT_1_HORIZONS_MIN: Final = HORIZONS_MIN[:6]
SLOW_SENSOR: Final = COLUMNS.index("now.slow_sensor")
_PADDED_DAY: Final = LANES + DAY_STEPS

(
    _CLOCK, _TRACE, _NEARING, _HOUR, _HOURS, _DAY, _DYNAMICS, _HISTORY, _SAME_HOUR, _ALIKE,
    _USUAL, _, _, _, _, _, _RAG, _MEALS, _RAI, _GLUT4, _INSULIN,
) = (columns_of(block).start for block in list(_BLOCKS)[1:])  # fmt: skip


@expanded
def fill_served_row(
    row: Floats,
    readings: NDArray[np.void],
    history: History,
    history_start: int,
    at: int,
    local_s: int,
    log: NDArray[np.uint8],
    plan: NDArray[np.uint8],
    weight_kg: float,
    body_weight_kg: float,
    usual: NDArray[np.float64],
) -> None:
    """Fill in what `served_row` gives, for compiled callers.

    `log` and `plan` are packed records, and `usual` holds the fields of a UsualDoses; with nothing
    in any of the three, the doses are unknown. `weight_kg` is the patient's, or 0 if unknown.
    """
    _fill_glucose(row, readings, history, history_start, at, local_s)
    if len(log) or len(plan) or causes.has_usual_doses(usual):
        packed = as_bytes(log)
        outlook = still_to_come(packed, as_bytes(plan), body_weight_kg, at, AHEAD_STEP_S)
        causes.fill_causes(row[_USUAL:_RAG], packed, at, outlook, weight_kg, usual)


def served_row(patient: PatientView, at: int) -> Floats:
    """Build the SERVED_COLUMNS for the live reading stamped `at`."""
    return _row(patient, at, _RAG)[0]


def forecast_row(patient: PatientView, at: int) -> Floats:
    """Build every column, so that a forecaster of any format finds its own."""
    row, changes = _row(patient, at, len(COLUMNS))
    body = patient.body
    if not body.is_empty:
        meal_age_s = age_s(body.last_meal_at(at), at)
        insulin_age_s = age_s(body.last_insulin_at(at), at)
        if min(meal_age_s, insulin_age_s) < FEED_SILENT_S:
            effects = body.effects(at, DAY_STEPS)
            projected = body.project(at, PROJECTED_STEPS, signalling=False)
            _fill_pump(row, changes, effects, projected, meal_age_s, insulin_age_s)
    return row


def _row(patient: PatientView, at: int, width: int) -> tuple[Floats, Floats]:
    row, body = np.empty(width, np.float32), patient.body
    history, local_s = patient.history, at + patient.utc_offset_s(at)
    changes = _fill_glucose(row, patient.readings, history, patient.history_start, at, local_s)
    if not body.is_empty:
        outlook = body.outlook(at, AHEAD_STEP_S)
        weight_kg, usual = float(patient.weight_kg or 0), np.array(body.usual, np.float64)
        causes.fill_causes(row[_USUAL:_RAG], body.log, at, outlook, weight_kg, usual)
    return row, changes


@compiled
def _fill_glucose(
    row: Floats,
    readings: NDArray[np.void],
    history: History,
    history_start: int,
    at: int,
    local_s: int,
) -> Floats:
    """Fill the GLUCOSE_COLUMNS, leave the rest unknown, and give the day's 5-minute changes."""
    space = np.zeros(2 * _PADDED_DAY + HISTORY_SLOTS + LANES, np.float32)
    _fill_glucose_in(space, row, readings, history, history_start, at, local_s)
    return space[_PADDED_DAY + LANES : 2 * _PADDED_DAY]


@inlined
def _fill_glucose_in(
    space: Floats,
    row: Floats,
    readings: NDArray[np.void],
    history: History,
    history_start: int,
    at: int,
    local_s: int,
) -> None:
    grid, changes = space[:_PADDED_DAY], space[_PADDED_DAY : 2 * _PADDED_DAY]
    past = space[2 * _PADDED_DAY :]
    for column in range(len(row)):
        row[column] = np.nan
    copy_whole_slots(past, history, history_start, at)
    fill_grid(grid[LANES:], readings, at)
    store(grid, 0, filled(np.nan))
    for start in range(LANES, len(grid), LANES):
        store(grid, start, at_most(at_least(load(grid, start), LOWEST_MG_DL), HIGHEST_MG_DL))

    _fill_now(row, readings, at, local_s, grid[-1])
    fill_trace(row[_TRACE:_NEARING], grid)
    fill_nearing(row[_NEARING:_HOUR], grid, row[SLOW_SENSOR])
    for column, steps, least_steps in ((_HOUR, 13, 4), (_HOURS, 37, 12), (_DAY, DAY_STEPS, 36)):
        fill_span(row[column:], grid, steps, least_steps)
    fill_dynamics(row[_DYNAMICS:_HISTORY], grid, changes, fill_changes(changes, grid))

    if fill_overall(row[_HISTORY:_SAME_HOUR], past):
        fill_same_hour(row[_SAME_HOUR:_ALIKE], past, at % HISTORY_SLOT_S / HISTORY_SLOT_S)
        change_30 = grid[-1] - grid[-7]
        if not np.isnan(change_30):
            fill_alike(row[_ALIKE:_USUAL], past, grid[-1], change_30)


@compiled
def _fill_pump(
    row: Floats,
    changes: Floats,
    effects: Floats,
    projected: Floats,
    meal_age_s: int,
    insulin_age_s: int,
) -> None:
    if meal_age_s < FEED_SILENT_S:
        fill_recent(row[_RAG:_MEALS], effects[:, 0])
        fill_course(row[_MEALS:_RAI], effects[:, 0], projected[:, 0], changes, meal_age_s)
    if insulin_age_s < FEED_SILENT_S:
        fill_recent(row[_RAI:_GLUT4], effects[:, 1])
        fill_recent(row[_GLUT4:_INSULIN], effects[:, 3])
        fill_course(row[_INSULIN:], effects[:, 1], projected[:, 1], changes, insulin_age_s)


@inlined
def _fill_now(row: Floats, readings: NDArray[np.void], at: int, local_s: int, mg_dl: float) -> None:
    row[0] = mg_dl
    row[1] = np.log(mg_dl)
    row[2] = np.tanh((mg_dl - 75) / 25)
    row[3] = np.tanh(max(mg_dl - 340, 0) / 60)
    for index in range(len(readings) - 1, -1, -1):
        if readings[index]["at"] < at:
            # A 1-minute sensor is read through the 5-minute grid, so it counts as a 5-minute one.
            row[4] = np.log(min(max(at - int(readings[index]["at"]), 300), 1800))
            break
    row[5] = (local_s // 86_400 + 3) % 7 >= 5  # 1 January 1970 was a Thursday.
    row[SLOW_SENSOR] = row[4] > np.log(SLOW_SPACING_S)
    for column, cycles in enumerate((1, 2, 4)):
        angle = 2 * np.pi * cycles * (local_s % 86_400) / 86_400
        row[_CLOCK + 2 * column] = np.sin(angle)
        row[_CLOCK + 2 * column + 1] = np.cos(angle)
