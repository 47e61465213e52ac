"""From the dose log and the schedule to the insulin that entered the body."""

import math
from typing import Any, Final

import numpy as np

from glycostream_models.physiology import chain, doses
from glycostream_models.physiology.doses import DOSE_RECORD, Log, ends_at, first_from, is_injection
from glycostream_models.physiology.gut import MEAL_LASTS_S
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.schedule import PLAN_RECORD

NEVER: Final = 2**62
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
    basal_at = np.int64(plan[0]["at"]) if len(plan) else NEVER
    for dose in log:
        if dose["at"] >= basal_at:
            break
        if dose["type"] == doses.BASAL:
            basal_at = np.int64(dose["at"])
    for dose in log:
        if dose["at"] >= basal_at:
            break
        if dose["type"] != doses.MEAL and dose["amount"] > 0:
            return max(np.int64(dose["at"]), anchor_at), math.nan  # type: ignore[return-value]
    at = max(int(basal_at), anchor_at)
    basal = -1
    for index in range(first_from(log, at + 1)):
        if log[index]["type"] == doses.BASAL and not math.isnan(log[index]["amount"]):
            basal = index
    return at, PMOL_PER_MIN * _standing_rate(log, basal, plan, first_from(plan, at + 1))


@inlined
def _infuses_after(dose: Any, at: int) -> bool:
    return is_injection(dose) and ends_at(dose) > max(at, dose["at"])


@inlined
def deliveries(log: Log, plan: Log, start: int, end: int) -> chain.Floats:
    """The rows for `chain.step` over [start, end): a blank, one at `start`, changes, an end."""
    index, count = first_from(log, start), first_from(log, end)
    planned = first_from(plan, start)
    pump = (-1, -1, -1)
    infusions = np.empty(count, np.int64)
    infusing = 0
    for earlier in range(index):
        pump = _pump_after(pump, log, earlier)
        if _infuses_after(log[earlier], start):
            infusions[infusing] = earlier
            infusing += 1

    # Each dose can start and end once, and so can the temporary basal already running.
    rows = np.zeros((2 * (count - index) + infusing + first_from(plan, end) - planned + 4, 5))
    row, at = 1, start
    while at < end:
        while index < count and log[index]["at"] == at:
            dose = log[index]
            pump = _pump_after(pump, log, index)
            if _infuses_after(dose, at):
                infusions[infusing] = index
                infusing += 1
            elif is_injection(dose):
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                rows[row, chain.SKIN_BOLUS + vein] += chain.PMOL_PER_UNIT * dose["amount"]
            index += 1
        while planned < len(plan) and plan[planned]["at"] <= at:
            planned += 1

        following = np.int64(log[index]["at"]) if index < count else end
        if planned < len(plan):
            following = min(following, np.int64(plan[planned]["at"]))
        basal, temporary, suspension = pump
        rate = _standing_rate(log, basal, plan, planned)
        if temporary >= 0 and ends_at(log[temporary]) > at:
            rate = log[temporary]["amount"]
            following = min(following, ends_at(log[temporary]))
        rows[row, chain.AT] = at
        rows[row, chain.SKIN_RATE] = PMOL_PER_MIN * rate if suspension < 0 else 0.0
        # Summed afresh, since adding and later subtracting a rate would leave rounding behind.
        for slot in range(infusing):
            dose = log[infusions[slot]]
            if ends_at(dose) > at:
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                minutes = (ends_at(dose) - dose["at"]) / 60
                rows[row, chain.SKIN_RATE + vein] += chain.PMOL_PER_UNIT * dose["amount"] / minutes
                following = min(following, ends_at(dose))
        row, at = row + 1, int(following)
    rows[row, chain.AT] = NEVER
    return rows


@compiled
def began_before(packed: bytes, packed_plan: bytes, at: int) -> bool:
    """Whether any insulin, basal rate or schedule is stamped before `at`."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    return onset(log, plan, 0)[0] < at


@compiled
def spent(packed: bytes, at: int) -> np.ndarray:
    """For each record before `at`, whether it has no bearing on anything from `at` on."""
    log = np.frombuffer(packed, DOSE_RECORD)
    count = first_from(log, at)
    basal, temporary, suspension = pump_after(log, count)
    result = np.empty(count, np.bool_)
    resumed = False
    for index in range(count - 1, -1, -1):
        dose = log[index]
        # The last of each command stays even when over, to overrule an older one that comes late.
        result[index] = not (
            index in (basal, temporary, suspension)
            or (dose["type"] == doses.RESUME and not resumed)
            or (dose["type"] == doses.MEAL and dose["at"] + MEAL_LASTS_S > at)
            or _infuses_after(dose, at)
        )
        resumed |= dose["type"] == doses.RESUME
    return result
