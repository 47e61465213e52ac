"""From the dose log and the schedule to the insulin that entered the body."""

import math
from typing import Final

import numpy as np

from glycostream_models.physiology import chain, doses, insulins
from glycostream_models.physiology.doses import (
    DOSE_RECORD,
    LONG_AGO,
    NEVER,
    Log,
    ends_at,
    first_from,
    is_injection,
    stops_at,
)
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
    elif doses.ends_rates(dose):
        basal = temporary = suspension = -1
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
def is_setting(pump: Pump, index: int) -> bool:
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
def _is_intravenous(log: Log, index: int) -> bool:
    return index >= 0 and log[index]["variant"] & doses.INTO_VEIN != 0


@inlined
def first_standing_rate(log: Log, plan: Log) -> tuple[int, float]:
    """When a basal or schedule is first known, and its rate under the skin in pmol/min."""
    at = plan[0]["at"] if len(plan) else NEVER
    for dose in log:
        if dose["at"] >= at:
            break
        if dose["type"] == doses.BASAL:
            at = dose["at"]
    return at, _skin_rate_at(log, plan, at)


@inlined
def _skin_rate_at(log: Log, plan: Log, at: int) -> float:
    basal = -1
    for index in range(first_from(log, at + 1)):
        if log[index]["type"] == doses.BASAL:
            basal = index
    if _is_intravenous(log, basal):
        return 0.0
    return PMOL_PER_MIN * _standing_rate(log, basal, plan, first_from(plan, at + 1))


@inlined
def first_rate_at(log: Log, plan: Log) -> int:
    """When any rate is first known, a temporary one included."""
    at = plan[0]["at"] if len(plan) else NEVER
    for dose in log:
        if dose["type"] == doses.BASAL or dose["type"] == doses.TEMP_BASAL:
            return min(at, dose["at"])
    return at


@inlined
def onset(log: Log, plan: Log, anchor_at: int) -> tuple[int, float]:
    """When insulin begins, and the rate (pmol/min) at whose steady state it does, or NaN."""
    basal_at = first_standing_rate(log, plan)[0]
    for dose in log:
        if dose["at"] >= basal_at:
            break
        if dose["type"] < doses.MEAL and dose["amount"] > 0:
            return max(dose["at"], anchor_at), math.nan
    at = max(basal_at, anchor_at)
    return at, _skin_rate_at(log, plan, at)


@inlined
def infuses_after(log: Log, index: int, at: int) -> bool:
    dose = log[index]
    if not (is_injection(dose) and ends_at(dose) > max(at, dose["at"])):
        return False
    return stops_at(log, index) > at


@inlined
def _rapid_pmol(log: Log, index: int) -> float:
    """What an injection gives the rapid model or the vein. The rest goes to depots."""
    total = 0.0
    for part in range(2):
        insulin, units = insulins.part_of(log[index], part)
        if insulin <= insulins.RAPID:
            total += chain.PMOL_PER_UNIT * units
    return total


@inlined
def select_acting(log: Log, start: int, end: int, selected: Log) -> int:
    """Copy the records that bear on insulin in [start, end), in order, and return their count."""
    first = first_from(log, start)
    pump = pump_after(log, first)
    count = 0
    for index in range(max(first, first_from(log, end))):
        dose = log[index]
        if index >= first or is_setting(pump, index) or infuses_after(log, index, start):
            selected[count] = dose
            count += 1
    return count


@inlined
def rows_needed(log: Log, plan: Log) -> int:
    """Room for `fill_deliveries`: each dose can start and end once."""
    return 2 * len(log) + len(plan) + 3


@inlined
def fill_deliveries(
    log: Log, plan: Log, start: int, end: int, rows: chain.Floats, with_injections: bool
) -> None:
    """Fill zeroed rows for `chain.step`: a blank, one at `start`, each change, and an end."""
    index, planned = first_from(log, start), first_from(plan, start)
    pump = pump_after(log, index)
    row, at, oldest_infusion = 1, start, 0
    while at < end:
        while index < len(log) and log[index]["at"] == at:
            dose = log[index]
            pump = _pump_after(pump, log, index)
            if with_injections and is_injection(dose) and ends_at(dose) == at:
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                rows[row, chain.SKIN_BOLUS + vein] += _rapid_pmol(log, index)
            index += 1
        while planned < len(plan) and plan[planned]["at"] <= at:
            planned += 1

        following = log[index]["at"] if index < len(log) else end
        if planned < len(plan):
            following = min(following, plan[planned]["at"])
        basal, temporary, suspension = pump
        rate, vein = _standing_rate(log, basal, plan, planned), _is_intravenous(log, basal)
        if temporary >= 0 and ends_at(log[temporary]) > at:
            if log[temporary]["variant"] & doses.IN_PERCENT:
                rate = rate * log[temporary]["amount"] / 100
                vein |= _is_intravenous(log, temporary)
            else:
                rate, vein = log[temporary]["amount"], _is_intravenous(log, temporary)
            following = min(following, ends_at(log[temporary]))
        rows[row, chain.AT] = at
        rows[row, chain.SKIN_RATE + vein] = PMOL_PER_MIN * rate if suspension < 0 else 0.0

        if not with_injections:
            oldest_infusion = index
        while oldest_infusion < index and not infuses_after(log, oldest_infusion, at):
            oldest_infusion += 1
        # Summed afresh, since adding and later subtracting a rate would leave rounding behind.
        for earlier in range(oldest_infusion, index):
            if infuses_after(log, earlier, at):
                dose = log[earlier]
                vein = dose["type"] == doses.INTRAVENOUS_BOLUS
                minutes = (ends_at(dose) - dose["at"]) / 60
                rows[row, chain.SKIN_RATE + vein] += _rapid_pmol(log, earlier) / minutes
                following = min(following, ends_at(dose))
        row, at = row + 1, following
    rows[row, chain.AT] = NEVER


@compiled
def began_before(packed: bytes, packed_plan: bytes, at: int) -> bool:
    """Whether any insulin, basal rate or schedule is stamped before `at`."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    return onset(log, plan, LONG_AGO)[0] < at
