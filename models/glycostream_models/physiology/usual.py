"""Fourteen days of insulin in two-hour slots, and what is usual for the patient by them.

Doses enter their slot as they leave the log. One that arrives later than that, as in a backfill,
counts only where its slot has nothing of its kind, so that sending it twice changes nothing.
"""

import math
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import action, chain, delivery, doses, insulins
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_models.physiology.doses import DOSE_RECORD, Log, first_from
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.schedule import DAY_S, PLAN_RECORD

SLOTS_A_DAY: Final = DAY_S // CHUNK_S
SLOTS: Final = 14 * SLOTS_A_DAY
SPAN_S: Final = SLOTS * CHUNK_S

# A slot's columns, in hundredths of a unit: boluses, long-acting insulin and what the pump's
# rates delivered, and the largest bolus and rate.
_FAST, _SLOW, _PUMP, _LARGEST_BOLUS, _LARGEST_RATE = range(5)
_COLUMNS: Final = 5
SLOT_BYTES: Final = 2 * _COLUMNS
_NO_PUMP: Final = 0xFFFF  # In the pump's column: no rate was known.

Slots = NDArray[np.uint16]


class UsualDoses(NamedTuple):
    """In units, and 0 for a kind of insulin that the patient has not had.

    A daily figure is the median of the whole days that had any, or else a part-day's total.
    """

    hours: float = 0.0  # Since the first insulin, at most 14 days.
    bolus_a_day: float = 0.0
    long_acting_a_day: float = 0.0
    pump_a_day: float = 0.0
    largest_bolus: float = 0.0
    largest_boluses: float = 0.0  # Within 4 hours.
    largest_long_acting: float = 0.0  # Within 8 hours.
    largest_rate: float = 0.0  # In U/h.
    largest_long_acting_18h: float = 0.0
    pump_hours: float = 0.0  # Since the first rate, which may be known later than the boluses.

    @property
    def daily_dose(self) -> float:
        """All insulin of a usual day."""
        return self.bolus_a_day + self.long_acting_a_day + self.pump_a_day


@inlined
def daily_long_acting(log: Log, index: int) -> float:
    """The long-acting units of an injection. One that is not given daily counts a day's share."""
    dose = log[index]
    if dose["type"] != doses.LONG_ACTING:
        return 0.0
    units = insulins.part_of(dose, 0)[1]
    if dose["variant"] == insulins.WEEKLY:
        return units / 7
    return units * 1440 / dose["duration_min"] if dose["duration_min"] > 2880 else units


@inlined
def _add_injections(added: chain.Floats, log: Log, start: int, until: int) -> None:
    for index in range(first_from(log, start), first_from(log, until)):
        dose = log[index]
        if doses.is_injection(dose):
            slot = added[(dose["at"] - start) // CHUNK_S]
            stop = doses.stops_at(log, index)
            fast = action.delivered_units(dose, action.fast_part(dose), stop, stop)
            slot[_FAST] += fast
            slot[_LARGEST_BOLUS] = max(slot[_LARGEST_BOLUS], fast)
            slot[_SLOW] += daily_long_acting(log, index)


@inlined
def _add_rates(added: chain.Floats, rows: chain.Floats, start: int, until: int) -> None:
    row = 1
    while rows[row, chain.AT] < until:
        at, end = int(rows[row, chain.AT]), int(min(rows[row + 1, chain.AT], until))
        rate = (rows[row, chain.SKIN_RATE] + rows[row, chain.VEIN_RATE]) / delivery.PMOL_PER_MIN
        while at < end:
            slot, edge = added[(at - start) // CHUNK_S], min(end, (at // CHUNK_S + 1) * CHUNK_S)
            slot[_PUMP] += rate * (edge - at) / 3600
            slot[_LARGEST_RATE] = max(slot[_LARGEST_RATE], rate)
            at = edge
        row += 1


@compiled
def _added(log: Log, plan: Log, start: int, since: int, until: int) -> chain.Floats:
    """Slots from `start`, of what was given in [since, until). The pump's is NaN if unknown."""
    added = np.zeros((SLOTS, _COLUMNS))
    _add_injections(added, log[first_from(log, since) :], start, until)
    since = min(max(since, delivery.first_rate_at(log, plan)), until)
    rows = np.zeros((delivery.rows_needed(log, plan), 5))
    delivery.fill_deliveries(log, plan, since, until, rows, False)
    _add_rates(added, rows, start, until)
    for slot in range(SLOTS):
        if not max(since, start + slot * CHUNK_S) < min(until, start + (slot + 1) * CHUNK_S):
            added[slot, _PUMP] = math.nan
    return added


@inlined
def _add_slot(slot: Slots, added: chain.Floats, only_if_blank: bool) -> None:
    _add_column(slot, added, _FAST, _LARGEST_BOLUS, only_if_blank)
    _add_column(slot, added, _SLOW, -1, only_if_blank)
    _add_column(slot, added, _PUMP, _LARGEST_RATE, only_if_blank)


@inlined
def _add_column(
    slot: Slots, added: chain.Floats, column: int, largest: int, only_if_blank: bool
) -> None:
    is_blank = slot[column] == (_NO_PUMP if column == _PUMP else 0)
    if math.isnan(added[column]) or (only_if_blank and not is_blank):
        return
    if column != _PUMP and added[column] == 0:
        return
    before = 0 if is_blank else int(slot[column])
    slot[column] = min(before + int(100 * added[column] + 0.5), _NO_PUMP - 1)
    if largest >= 0:
        slot[largest] = min(max(int(slot[largest]), int(100 * added[largest] + 0.5)), _NO_PUMP)


@compiled
def advance(stored: bytes, packed: bytes, packed_plan: bytes, anchor_at: int, until: int) -> Slots:
    """Give the slots up to `until`, from those stored at the anchor. Leading blanks are cut."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    old = np.frombuffer(stored, np.uint16).reshape(-1, _COLUMNS)
    end = -(-until // CHUNK_S)
    start = (end - SLOTS) * CHUNK_S
    slots = np.zeros((SLOTS, _COLUMNS), np.uint16)
    slots[:, _PUMP] = _NO_PUMP
    shift = SLOTS - len(old) - (end + (-anchor_at // CHUNK_S))
    for index in range(max(0, -shift), len(old)):
        for column in range(_COLUMNS):
            slots[index + shift, column] = old[index, column]
    since = max(start, anchor_at)
    late, new = _added(log, plan, start, start, since), _added(log, plan, start, since, until)
    first = SLOTS
    for index in range(SLOTS - 1, -1, -1):
        slot = slots[index]
        _add_slot(slot, late[index], True)
        _add_slot(slot, new[index], False)
        if slot[_FAST] or slot[_SLOW] or slot[_PUMP] != _NO_PUMP:
            first = index
    return slots[first:]


@inlined
def _hundredths(slots: Slots, index: int, column: int) -> int:
    return 0 if slots[index, column] == _NO_PUMP else int(slots[index, column])


@inlined
def _total(slots: Slots, column: int, start: int, end: int) -> float:
    total = 0
    for index in range(max(start, 0), end):
        total += _hundredths(slots, index, column)
    return total / 100


@compiled
def _a_day(slots: Slots, column: int) -> float:
    days, count = np.zeros(SLOTS // SLOTS_A_DAY + 1), 0
    for end in range(len(slots), SLOTS_A_DAY - 1, -SLOTS_A_DAY):
        total = _total(slots, column, end - SLOTS_A_DAY, end)
        count += total > 0
        # An insertion sort, largest first, which compiles in a fraction of np.median's time.
        for place in range(len(days)):
            days[place], total = max(days[place], total), min(days[place], total)
    if count:
        return (days[(count - 1) // 2] + days[count // 2]) / 2
    part_day = _total(slots, column, 0, len(slots))
    # A rate runs all day, so a part-day's is scaled up. Injections need not come evenly.
    if column == _PUMP and 0 < len(slots) < SLOTS_A_DAY:
        return part_day * SLOTS_A_DAY / len(slots)
    return part_day


@inlined
def _largest(slots: Slots, column: int, width: int) -> float:
    largest = total = 0
    for index in range(len(slots)):
        total += _hundredths(slots, index, column)
        total -= _hundredths(slots, index - width, column) if index >= width else 0
        largest = max(largest, total)
    return largest / 100


@inlined
def _first_with(slots: Slots, column: int) -> int:
    for index in range(len(slots)):
        if 0 < slots[index, column] < _NO_PUMP:
            return index
    return len(slots)


@compiled
def summarise(slots: Slots) -> tuple[float, ...]:
    """Give the fields of UsualDoses."""
    pumped = slots[_first_with(slots, _PUMP) :]
    slots = slots[
        min(_first_with(slots, _FAST), _first_with(slots, _SLOW), len(slots) - len(pumped)) :
    ]
    return (
        len(slots) * CHUNK_S / 3600,
        _a_day(slots, _FAST),
        _a_day(slots, _SLOW),
        _a_day(pumped, _PUMP),
        _largest(slots, _LARGEST_BOLUS, 1),
        _largest(slots, _FAST, 2),
        _largest(slots, _SLOW, 4),
        _largest(slots, _LARGEST_RATE, 1),
        _largest(slots, _SLOW, 9),
        len(pumped) * CHUNK_S / 3600,
    )
