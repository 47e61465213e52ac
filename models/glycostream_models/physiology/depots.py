"""The depots of every insulin but `rapid`: two pools each, which empty into the plasma.

They are linear, so what they add to the plasma each minute is worked out on its own and then
superposed in `chain.step`. A patient who has none pays only for the check that they are empty.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from glycostream_models.physiology import doses, insulins, plasma, signalling
from glycostream_models.physiology.chain import (
    DEPOT_POOLS,
    PMOL_PER_UNIT,
    STEP_S,
    Floats,
)
from glycostream_models.physiology.doses import DOSE_RECORD, Log, first_from
from glycostream_models.physiology.insulins import FIRST_DEPOT, FIRST_SLOW, INSULIN_COUNT
from glycostream_models.physiology.jit import compiled, inlined

# A depot this small is emptied, so that the patient's steps become cheap again.
EMPTY_PMOL: Final = 1e-6

_RATES: Final = 1 / (60 * np.array([depot[:2] for depot in insulins.DEPOTS.values()]))  # Per min.
_COUNT: Final = len(_RATES)
_FIRST, _SECOND, _INFUSION = range(3)


def _transitions(seconds: NDArray[np.floating]) -> Floats:
    """[depot, time, (first, second, Ip, Il), source]: what each source leaves after each time."""
    rates = np.zeros((_COUNT, 1, 5, 5))
    rates[:, 0, 0, 0], rates[:, 0, 1, 0] = -_RATES[:, 0], _RATES[:, 0]
    rates[:, 0, 1, 1], rates[:, 0, 2, 1] = -_RATES[:, 1], _RATES[:, 1]
    rates[:, 0, 2:4, 2:4] = plasma.RATES
    rates[:, 0, 0, 4] = 1.0
    return np.ascontiguousarray(expm(rates * seconds[:, None, None] / 60)[:, :, :4][..., [0, 1, 4]])


# Indexed by the second within a minute from which a source acts.
_TO_MINUTE_END: Final = _transitions(60.0 - np.arange(60))
_TO_STAGE: Final = _transitions(60 * signalling.GAMMA - np.arange(60 * signalling.GAMMA))


@inlined
def _feed(state: Floats, inflow: Floats, depot: int, second: int, source: int, pmol: float) -> None:
    if second < _TO_STAGE.shape[1]:
        inflow[0] += _TO_STAGE[depot, second, 2, source] * pmol
    state[DEPOT_POOLS + 2 * depot] += _TO_MINUTE_END[depot, second, 0, source] * pmol
    state[DEPOT_POOLS + 2 * depot + 1] += _TO_MINUTE_END[depot, second, 1, source] * pmol
    inflow[1] += _TO_MINUTE_END[depot, second, 2, source] * pmol
    inflow[2] += _TO_MINUTE_END[depot, second, 3, source] * pmol


@inlined
def _inject(state: Floats, inflow: Floats, log: Log, index: int, minute: int) -> None:
    """Deliver what falls within the minute of one dose."""
    dose = log[index]
    is_extended = doses.ends_at(dose) > dose["at"]
    until = doses.stops_at(log, index) if is_extended else dose["at"] + 1
    if until <= minute:
        return
    second = max(dose["at"] - minute, 0)
    for part in range(2):
        insulin, units = insulins.part_of(dose, part)
        if insulin < FIRST_DEPOT:
            continue
        depot, pmol = insulin - FIRST_DEPOT, PMOL_PER_UNIT * units
        if is_extended:
            per_min = pmol * 60 / (doses.ends_at(dose) - dose["at"])
            _feed(state, inflow, depot, second, _INFUSION, per_min)
            if until < minute + 60:
                _feed(state, inflow, depot, until - minute, _INFUSION, -per_min)
        else:
            _feed(state, inflow, depot, second, _FIRST, pmol)


@inlined
def are_used(state: Floats, log: Log) -> bool:
    """Whether any depot holds insulin, or any of these doses goes to one."""
    used = False
    for pool in range(DEPOT_POOLS, len(state)):
        used |= state[pool] != 0
    for dose in log:
        used |= doses.has_depot(dose)
    return used


@inlined
def step(state: Floats, inflows: Floats, log: Log, start: int, oldest: int) -> int:
    """Advance the depots over one step, and fill `inflows` for `chain.step`.

    No dose before index `oldest` has anything left to deliver. Returns that index for the next.
    """
    for row in range(STEP_S // 60):
        minute, inflow = start + 60 * row, inflows[row]
        inflow[0] = inflow[1] = inflow[2] = 0.0
        for depot in range(_COUNT):
            pool = DEPOT_POOLS + 2 * depot
            first, second = state[pool], state[pool + 1]
            state[pool] = state[pool + 1] = 0.0
            if first + second > EMPTY_PMOL:
                _feed(state, inflow, depot, 0, _FIRST, first)
                _feed(state, inflow, depot, 0, _SECOND, second)
        while oldest < len(log) and not (
            doses.has_depot(log[oldest]) and doses.ends_at(log[oldest]) >= minute
        ):
            oldest += 1
        for index in range(oldest, len(log)):
            if log[index]["at"] >= minute + 60:
                break
            if doses.has_depot(log[index]):
                _inject(state, inflow, log, index, minute)
    return oldest


@inlined
def absorption(state: Floats) -> float:
    """What leaves the depots for the plasma each minute, in pmol."""
    total = 0.0
    for depot in range(_COUNT):
        total += _RATES[depot, 1] * state[DEPOT_POOLS + 2 * depot + 1]
    return total


@compiled
def with_slow_depots(state: Floats, packed: bytes, at: int) -> Floats:
    """Copy a state, with its long-acting depots as the logged doses before `at` leave them."""
    log, state = np.frombuffer(packed, DOSE_RECORD), state.copy()
    for insulin in range(FIRST_SLOW, INSULIN_COUNT):
        pool = DEPOT_POOLS + 2 * (insulin - FIRST_DEPOT)
        state[pool] = state[pool + 1] = 0.0
    for dose in log[: first_from(log, at)]:
        if doses.is_slow_depot(dose):
            insulin, units = insulins.part_of(dose, 0)
            depot, minutes = insulin - FIRST_DEPOT, (at - dose["at"]) / 60
            into, out_of = _RATES[depot, 0], _RATES[depot, 1]
            first = math.exp(-into * minutes)
            if into == out_of:
                second = into * minutes * first
            else:
                second = into / (into - out_of) * (math.exp(-out_of * minutes) - first)
            state[DEPOT_POOLS + 2 * depot] += PMOL_PER_UNIT * units * first
            state[DEPOT_POOLS + 2 * depot + 1] += PMOL_PER_UNIT * units * second
    return state
