"""The insulin chain, skin to plasma to GLUT4, advanced together by five-minute steps.

The first two models are linear, so a matrix exponential advances them exactly, with a dose at any
second added by superposition. Their pools are in pmol, not pmol/kg, so a state outlives a change
of weight.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from glycostream_models.physiology import insulins, plasma, signalling, subcutaneous
from glycostream_models.physiology.jit import compiled, inlined

STEP_S: Final = 300
PMOL_PER_UNIT: Final = 6000.0

# A state is the signalling model's values, then these four pools, then two for each depot.
ISC1, ISC2, IP, IL = range(signalling.SIZE, signalling.SIZE + 4)
DEPOT_POOLS: Final = IL + 1
AT_REST: Final = np.array([*signalling.AT_REST, *[0.0] * (4 + 2 * len(insulins.DEPOTS))])

# A row of deliveries: from this second these rates hold (pmol/min), and these boluses enter (pmol).
AT, SKIN_RATE, VEIN_RATE, SKIN_BOLUS, VEIN_BOLUS = range(5)

Floats = NDArray[np.float64]


def _transitions(seconds: NDArray[np.floating]) -> Floats:
    """What (Isc1, Isc2, Ip, Il, skin rate, vein rate) leave in the four pools after each time."""
    rates = np.zeros((6, 6))
    rates[:2, :2] = subcutaneous.RATES
    rates[2:4, 2:4] = plasma.RATES
    rates[2, :2] = subcutaneous.KA1, subcutaneous.KA2
    rates[0, 4] = rates[2, 5] = 1.0
    return np.ascontiguousarray(expm(rates * seconds[:, None, None] / 60)[:, :4])


# Indexed by the second within a minute at which something is delivered.
_TO_MINUTE_END: Final = _transitions(60.0 - np.arange(60))
_TO_STAGE: Final = _transitions(60 * signalling.GAMMA - np.arange(60 * signalling.GAMMA))


@inlined
def _carried(table: Floats, second: int, pool: int, values: tuple[float, ...]) -> float:
    total = table[second, pool, 5] * values[5]
    for source in (4, 0, 1, 3, 2):
        total += table[second, pool, source] * values[source]
    return total


@inlined
def settle(state: Floats, pmol_per_min: float, weight_kg: float) -> None:
    """Set the state to where a constant infusion under the skin would bring it."""
    state[ISC1], state[ISC2] = subcutaneous.steady_pools(pmol_per_min)
    state[IP], state[IL] = plasma.steady_pools(pmol_per_min)
    insulin = state[IP] / (plasma.VOLUME_L_PER_KG * weight_kg)
    signalling.settle(state, plasma.INTERSTITIAL_FRACTION * insulin)


@inlined
def step(
    state: Floats,
    scratch: Floats,
    deliveries: Floats,
    inflows: Floats,
    row: int,
    start: int,
    weight_kg: float,
    with_signalling: bool,
) -> int:
    """Advance over [start, start + STEP_S) and return the next row to deliver.

    The row before `row` holds the rates in force, and the last row lies beyond the run's end.
    `inflows` has, for each minute, what the depots add to Ip at its stage and to Ip and Il.
    """
    to_x1 = plasma.INTERSTITIAL_FRACTION / (plasma.VOLUME_L_PER_KG * weight_kg)
    skin, vein = deliveries[row - 1, SKIN_RATE], deliveries[row - 1, VEIN_RATE]
    isc1, isc2, ip, il = state[ISC1], state[ISC2], state[IP], state[IL]
    for minute in range(start, start + STEP_S, 60):
        if deliveries[row, AT] == minute:
            # Assigned, not superposed, so that a run which starts here has the same bits.
            skin, vein = deliveries[row, SKIN_RATE], deliveries[row, VEIN_RATE]
            isc1 += deliveries[row, SKIN_BOLUS]
            ip += deliveries[row, VEIN_BOLUS]
            row += 1
        values = (isc1, isc2, ip, il, skin, vein)
        ip_at_stage = _carried(_TO_STAGE, 0, 2, values)
        isc1, isc2 = _carried(_TO_MINUTE_END, 0, 0, values), _carried(_TO_MINUTE_END, 0, 1, values)
        ip, il = _carried(_TO_MINUTE_END, 0, 2, values), _carried(_TO_MINUTE_END, 0, 3, values)
        while deliveries[row, AT] < minute + 60:
            second = int(deliveries[row, AT]) - minute
            new_skin, new_vein = deliveries[row, SKIN_RATE], deliveries[row, VEIN_RATE]
            into_skin, into_vein = deliveries[row, SKIN_BOLUS], deliveries[row, VEIN_BOLUS]
            jump = (into_skin, 0.0, into_vein, 0.0, new_skin - skin, new_vein - vein)
            if second < len(_TO_STAGE):
                ip_at_stage += _carried(_TO_STAGE, second, 2, jump)
            isc1 += _carried(_TO_MINUTE_END, second, 0, jump)
            isc2 += _carried(_TO_MINUTE_END, second, 1, jump)
            ip += _carried(_TO_MINUTE_END, second, 2, jump)
            il += _carried(_TO_MINUTE_END, second, 3, jump)
            skin, vein = new_skin, new_vein
            row += 1
        inflow = inflows[(minute - start) // 60]
        ip_at_stage, ip, il = ip_at_stage + inflow[0], ip + inflow[1], il + inflow[2]
        if with_signalling:
            signalling.step(state, scratch, to_x1 * ip_at_stage, to_x1 * ip, 1.0)
    state[ISC1], state[ISC2], state[IP], state[IL] = isc1, isc2, ip, il
    return row


@compiled
def step_many(states: Floats, weights_kg: Floats, units_per_hour: Floats, boluses: Floats) -> None:
    """Advance many patients one step, each with a basal rate and a bolus (U) at its start."""
    if states.shape[1] != len(AT_REST) or not (
        len(states) == len(weights_kg) == len(units_per_hour) == len(boluses)
    ):
        raise ValueError("each patient needs a full state, a weight, a basal rate and a bolus")
    scratch = np.empty(signalling.SIZE)
    deliveries, inflows = np.zeros((3, 5)), np.zeros((STEP_S // 60, 3))
    deliveries[2, AT] = STEP_S
    for patient in range(len(states)):
        deliveries[1, SKIN_RATE] = units_per_hour[patient] * (PMOL_PER_UNIT / 60)
        deliveries[1, SKIN_BOLUS] = boluses[patient] * PMOL_PER_UNIT
        step(states[patient], scratch, deliveries, inflows, 1, 0, weights_kg[patient], True)
