"""From the dose log and the schedule to the insulin that entered the body."""

import math
from typing import Any, Final

import numpy as np

from glycostream_models.physiology import chain, doses
from glycostream_models.physiology.doses import (
    DOSE_RECORD,
    LONG_AGO,
    NEVER,
    Log,
    ends_at,
    first_from,
    is_injection,
)
from glycostream_models.physiology.gut import MEAL_LASTS_S
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.schedule import PLAN_RECORD

PMOL_PER_MIN: Final = chain.PMOL_PER_UNIT / 60  # For one unit an hour.

# Pumps log rate changes while suspended, but one that still sets rates this much later is
# running, and its `resume` was lost.
RESUME_LOST_AFTER_S: Final = 4 * 3600

# Indices into the log of the basal, temporary basal and suspension last set; -1 is none.
Pump = tuple[int, int, int]


@inlined
def _pump_after(pump: Pump, log: Log, index: int) -> Pump:
    basal, temporary, suspension = pump
    dose = log[index]
    if dose["type"] == doses.BASAL or dose["type"] == doses.TEMP_BASAL:
        if dose["type"] == doses.BASAL:
            basal = index
        else:
            temporary = index
        if (
            suspension >= 0
            and dose["amount"] > 0
            and dose["at"] >= log[suspension]["at"] + RESUME_LOST_AFTER_S
        ):
            suspension = -1
    elif dose["type"] == doses.SUSPEND:
        suspension = index
    elif dose["type"] == doses.RESUME:
        suspension = -1
    return basal, temporary, suspension


@inlined
def pump_after(log: Log, count: int) -> Pump:
    """The pump's settings after the first `count` records."""
    pump = (-1, -1, -1)
    for index in range(count):
        pump = _pump_after(pump, log, index)
    return pump


@inlined
def _is_setting(pump: Pump, index: int) -> bool:
    return index == pump[0] or index == pump[1] or index == pump[2]


@inlined
def _standing_rate(log: Log, basal: int, plan: Log, planned: int) -> float:
    """In U/h. A basal of NaN, which only a projection holds, hands back to the schedule."""
    if basal >= 0 and not math.isnan(log[basal]["amount"]):
        return log[basal]["amount"]
    if planned > 0 and not math.isnan(plan[planned - 1]["units_per_hour"]):
        return plan[planned - 1]["units_per_hour"]
    return 0.0


@inlined
def onset(log: Log, plan: Log, anchor_at: int) -> tuple[int, float]:
    """When insulin begins, and the rate (pmol/min) at whose steady state it does, or NaN."""
    basal_at = plan[0]["at"] if len(plan) else NEVER
    for dose in log:
        if dose["at"] >= basal_at:
            break
        if dose["type"] == doses.BASAL:
            basal_at = dose["at"]
    for dose in log:
        if dose["at"] >= basal_at:
            break
        if dose["type"] != doses.MEAL and dose["amount"] > 0:
            return max(dose["at"], anchor_at), math.nan
    at = max(basal_at, anchor_at)
    basal = -1
    for index in range(first_from(log, at + 1)):
        if log[index]["type"] == doses.BASAL:
            basal = index
    return at, PMOL_PER_MIN * _standing_rate(log, basal, plan, first_from(plan, at + 1))


@inlined
def _infuses_after(dose: Any, at: int) -> bool:
    return is_injection(dose) and ends_at(dose) > max(at, dose["at"])


@inlined
def select_acting(log: Log, start: int, end: int, selected: Log) -> int:
    """Copy the records that bear on insulin in [start, end), in order, and return their count."""
    first = first_from(log, start)
    pump = pump_after(log, first)
    count = 0
    for index in range(max(first, first_from(log, end))):
        dose = log[index]
        if index >= first or _is_setting(pump, index) or _infuses_after(dose, start):
            selected[count] = dose
            count += 1
    return count


@inlined
def rows_needed(log: Log, plan: Log) -> int:
    """Room for `fill_deliveries`: each dose can start and end once."""
    return 2 * len(log) + len(plan) + 3


@inlined
def fill_deliveries(log: Log, plan: Log, start: int, end: int, rows: chain.Floats) -> None:
    """Fill zeroed rows for `chain.step`: a blank, one at `start`, each change, and an end."""
    index, planned = first_from(log, start), first_from(plan, start)
    pump = pump_after(log, index)
    row, at, oldest_infusion = 1, start, 0
    while at < end:
        while index < len(log) and log[index]["at"] == at:
            dose = log[index]
            pump = _pump_after(pump, log, index)
            if is_injection(dose) and not _infuses_after(dose, at):
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                rows[row, chain.SKIN_BOLUS + vein] += chain.PMOL_PER_UNIT * dose["amount"]
            index += 1
        while planned < len(plan) and plan[planned]["at"] <= at:
            planned += 1

        following = log[index]["at"] if index < len(log) else end
        if planned < len(plan):
            following = min(following, plan[planned]["at"])
        basal, temporary, suspension = pump
        rate = _standing_rate(log, basal, plan, planned)
        if temporary >= 0 and ends_at(log[temporary]) > at:
            rate = log[temporary]["amount"]
            following = min(following, ends_at(log[temporary]))
        rows[row, chain.AT] = at
        rows[row, chain.SKIN_RATE] = PMOL_PER_MIN * rate if suspension < 0 else 0.0

        while oldest_infusion < index and not _infuses_after(log[oldest_infusion], at):
            oldest_infusion += 1
        # Summed afresh, since adding and later subtracting a rate would leave rounding behind.
        for earlier in range(oldest_infusion, index):
            dose = log[earlier]
            if _infuses_after(dose, at):
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                minutes = (ends_at(dose) - dose["at"]) / 60
                rows[row, chain.SKIN_RATE + vein] += chain.PMOL_PER_UNIT * dose["amount"] / minutes
                following = min(following, ends_at(dose))
        row, at = row + 1, following
    rows[row, chain.AT] = NEVER


@compiled
def began_before(packed: bytes, packed_plan: bytes, at: int) -> bool:
    """Whether any insulin, basal rate or schedule is stamped before `at`."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    return onset(log, plan, LONG_AGO)[0] < at


@compiled
def spent(packed: bytes, at: int) -> np.ndarray:
    """For each record before `at`, whether it has no bearing on anything from `at` on."""
    log = np.frombuffer(packed, DOSE_RECORD)
    count = first_from(log, at)
    pump = pump_after(log, count)
    result = np.empty(count, np.bool_)
    resumed = False
    for index in range(count - 1, -1, -1):
        dose = log[index]
        # The last of each command stays even when over, to overrule an older one that comes late.
        result[index] = not (
            _is_setting(pump, index)
            or (dose["type"] == doses.RESUME and not resumed)
            or (dose["type"] == doses.MEAL and dose["at"] + MEAL_LASTS_S > at)
            or _infuses_after(dose, at)
        )
        resumed |= dose["type"] == doses.RESUME
    return result
