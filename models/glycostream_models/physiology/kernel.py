"""All four models run over a dose log. A mark is a time counted in five-minute steps."""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import (
    chain,
    delivery,
    depots,
    food,
    plasma,
    projection,
    signalling,
    subcutaneous,
)
from glycostream_models.physiology.chain import STEP_S, Floats
from glycostream_models.physiology.doses import DOSE_RECORD, LONG_AGO, NEVER, first_from
from glycostream_models.physiology.jit import compiled
from glycostream_models.physiology.schedule import PLAN_RECORD

EFFECTS: Final = ("rag", "rai", "insulin", "glut4")
UNDER_WAY: Final = NEVER  # In place of the anchor's time, once insulin began before the anchor.

Effects = NDArray[np.float32]


@compiled
def run(
    packed: bytes,
    packed_plan: bytes,
    weight_kg: float,
    anchor_at: int,
    states: Floats,
    first: int,
    last: int,
    series: Effects,
    known_until: int,
    with_signalling: bool,
) -> Effects:
    """Return the effects at marks `first` to `last`, from the state at `first`.

    `states` and `series` are rings indexed by mark, and take in each new mark. A projection, for
    which `known_until` is a time and not NEVER, leaves both alone.
    """
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    start, end, is_projection = first * STEP_S, last * STEP_S, known_until != NEVER
    log = log[: first_from(log, known_until + 1)]
    onset_at, steady_rate = LONG_AGO, math.nan
    if anchor_at != UNDER_WAY:
        onset_at, steady_rate = delivery.onset(log, plan, anchor_at)

    acting = np.empty(projection.room_needed(log), DOSE_RECORD)
    count = delivery.select_acting(log, start, end, acting)
    if is_projection:
        count = projection.add_expected(log, plan, known_until, end, acting, count)
    acting = acting[:count]
    rows = np.zeros((delivery.rows_needed(acting, plan), 5))
    delivery.fill_deliveries(acting, plan, min(max(start, onset_at), end), end, rows, True)
    row, oldest = 1, 0

    state, scratch = states[first % len(states)].copy(), np.empty(signalling.SIZE)
    has_depots, inflows = depots.are_used(state, acting), np.zeros((STEP_S // 60, 3))
    effects = np.zeros((last - first + 1, len(EFFECTS)), np.float32)
    for mark in range(first, last + 1):
        at = mark * STEP_S
        start = at - STEP_S if mark > first else at - 1
        if start < onset_at <= at and not math.isnan(steady_rate):
            chain.settle(state, steady_rate, weight_kg)
            rows[0, chain.SKIN_RATE] = steady_rate
        # Until insulin begins the state is left exactly at rest, wherever the run started.
        if mark > first and at > onset_at:
            if has_depots:
                oldest = depots.step(state, inflows, acting, start, oldest)
            row = chain.step(state, scratch, rows, inflows, row, start, weight_kg, with_signalling)
        absorbed = subcutaneous.absorption(state[chain.ISC1], state[chain.ISC2])
        if has_depots:
            absorbed += depots.absorption(state)
        effects[mark - first, 1] = absorbed / weight_kg
        effects[mark - first, 2] = state[chain.IP] / (plasma.VOLUME_L_PER_KG * weight_kg)
        effects[mark - first, 3] = state[signalling.GLUT4]
        if not is_projection and last - mark < len(states):
            slot = mark % len(states)
            for column in range(len(state)):
                states[slot, column] = state[column]
    food.add_appearance(log, weight_kg, first, effects)

    if not is_projection:
        for mark in range(max(first, last + 1 - len(series)), last + 1):
            slot = mark % len(series)
            for column in range(len(EFFECTS)):
                series[slot, column] = effects[mark - first, column]
    return effects
