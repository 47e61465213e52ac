"""Insulin signalling from receptor to GLUT4 (Sedaghat, Sherman and Quon 2002), without feedback.

Names follow the paper: KM7 is its k-7, and a trailing P its prime. Conservation laws leave 14 of
the 20 states. Decay rates span 0.001 to 2500 per minute, so the step is an L-stable two-stage
SDIRK. Each block depends only on earlier ones, which lets a stage be solved without iteration.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import inlined

STATES: Final = (2, 3, 4, 5, 6, 7, 8, 10, 12, 13, 15, 17, 20, 21)  # The paper's x numbers.
SIZE: Final = len(STATES)
GLUT4: Final = STATES.index(21)
AT_REST: Final = (0.9, 0.0, 0.0, 0.0, 0.1, 0.0, 0.0, 0.0, 0.0, 0.31, 0.29, 0.0, 96.0, 4.0)
GAMMA: Final = 1 - 1 / math.sqrt(2)  # Where in a step its first stage lies.

# Per minute, with concentrations in pmol/L.
K1 = K2 = 6e-5
KM1 = KM3 = 0.2
KM2, K3 = 20.0, 2500.0
K4, KM4 = 0.003 / 9, 0.003
K4P, KM4P = 0.0021, 0.00021
K6 = 0.461
K7, KM7 = 4.16, 4.16 * 2.5 / 7.45
K8, KM8 = 10 * 5 / 70.775, 10.0
K9_STIMULATED, KM9 = 1.39, 1.39 * 94 / 3.1
K9_BASAL = KM9 * 0.31 / 99.4
K10, KM10 = 2.77 * 3.1 / 2.9, 2.77
KM11 = 10 * math.log(2)
K13, KM13 = 0.167 * 4 / 96, 0.167
K14, KM14 = 96 * 0.001155, 0.001155
IR_P, PI3K, AP_EQUILIBRIUM = 0.897, 0.005, 100 / 11

_State = NDArray[np.float64]


@inlined
def _k9(x12: float) -> float:
    return K9_BASAL + (K9_STIMULATED - K9_BASAL) / PI3K * x12


@inlined
def _activation(x13: float) -> float:
    """k11/km11, which equals k12/km12: Akt and PKC-zeta move as one."""
    return 0.1 / 2.79 * (x13 - 0.31)


@inlined
def _solve_receptors(b: _State, y: _State, x1: float, g: float) -> None:
    b2, b3, b4, b5, b6, b7, b8 = b[0], b[1], b[2], b[3], b[4], b[5], b[6]
    keep3, keep6, keep7 = 1 / (1 + g * (KM1 + K3)), 1 / (1 + g * KM4), 1 / (1 + g * (KM4P + K6))
    returned = g * KM4P * keep7
    keep4 = 1 / (1 + g * (KM2 + K4P) - returned * g * K4P)
    degraded = g * K6 * keep7

    # x3, x4 and x6 as linear functions of x2 and x5, which leaves two equations.
    x3_base, x3_per_x2 = keep3 * b3, keep3 * g * K1 * x1
    x4_base, x4_per_x5 = keep4 * (b4 + returned * b7), keep4 * g * K2 * x1
    x6_base = keep6 * (b6 + degraded * (b7 + b8 + g * K4P * x4_base))
    x6_per_x5, x6_per_x2 = keep6 * degraded * g * K4P * (1 + x4_per_x5), keep6 * g * K4

    a22 = 1 + g * (K1 * x1 + K4 - KM1 * x3_per_x2 - KM4 * x6_per_x2)
    a25 = g * (KM3 + KM4 * x6_per_x5)
    a52 = g * K3 * x3_per_x2
    a55 = 1 + g * (K2 * x1 + KM3 + K4P - KM2 * x4_per_x5 - returned * K4P)
    right2 = b2 + g * (KM1 * x3_base + KM4 * x6_base)
    right5 = b5 + g * (K3 * x3_base + KM2 * x4_base) + returned * b8
    inverse = 1 / (a22 * a55 - a25 * a52)
    x2 = (right2 * a55 + a25 * right5) * inverse
    x5 = (right5 * a22 + a52 * right2) * inverse
    x4 = x4_base + x4_per_x5 * x5

    y[0], y[1], y[2], y[3] = x2, x3_base + x3_per_x2 * x2, x4, x5
    y[4] = x6_base + x6_per_x5 * x5 + x6_per_x2 * x2
    y[5], y[6] = keep7 * (b7 + g * K4P * x4), keep7 * (b8 + g * K4P * x5)


@inlined
def _solve_cascade(b: _State, y: _State, g: float) -> None:
    b10, b12, b13, b15, b17, b20, b21 = b[7], b[8], b[9], b[10], b[11], b[12], b[13]

    # IRS-1 and PI3K: x10 is linear in x12, and x12 the smaller root of a quadratic.
    drive = g * K7 / IR_P * (y[2] + y[3])
    keep10 = 1 / (1 + g * KM7 + drive)
    x10_base, x10_per_x12 = keep10 * (b10 + b12 + drive), keep10 * (1 + drive)
    linear = 1 + g * KM8 + g * K8 * (x10_base + 0.1 * x10_per_x12)
    constant = b12 + 0.1 * g * K8 * x10_base
    x12 = 2 * constant / (linear + math.sqrt(linear**2 - 4 * g * K8 * x10_per_x12 * constant))

    k9, keep15 = _k9(x12), 1 / (1 + g * K10)
    from15 = g * keep15 * (K10 - k9)
    x13 = (b13 + 100 * g * k9 + from15 * b15) / (1 + g * (KM9 + KM10 + k9) - g * KM10 * from15)

    activated = g * KM11 * _activation(x13)
    x17 = (b17 + 100 * activated) / (1 + g * KM11 + activated)

    to_surface = g * (K13 + (40 / 60 - 4 / 96) * KM13 / AP_EQUILIBRIUM * x17)
    keep21 = 1 / (1 + g * KM13)
    x20 = (b20 + g * K14 + g * KM13 * keep21 * b21) / (1 + g * KM14 + keep21 * to_surface)

    y[7], y[8] = x10_base - x10_per_x12 * x12, x12
    y[9], y[10] = x13, keep15 * (b15 + g * KM10 * x13)
    y[11], y[12], y[13] = x17, x20, keep21 * (b21 + to_surface * x20)


@inlined
def step(state: _State, scratch: _State, x1_stage: float, x1_end: float, minutes: float) -> None:
    """Advance the first SIZE values in place, given interstitial insulin at the two stages."""
    g = GAMMA * minutes
    _solve_receptors(state, scratch, x1_stage, g)
    _solve_cascade(state, scratch, g)
    for i in range(SIZE):
        scratch[i] = state[i] + (1 - GAMMA) / GAMMA * (scratch[i] - state[i])
    _solve_receptors(scratch, state, x1_end, g)
    _solve_cascade(scratch, state, g)


@inlined
def settle(state: _State, x1: float) -> None:
    """Set the first SIZE values to the steady state under constant interstitial insulin."""
    inside = K4P / (KM4P + K6)
    cleared = K6 * inside
    twice = K2 * x1 / (KM2 + cleared)
    n3 = K1 * x1 / (KM1 + K3)
    n5 = K3 * n3 / (KM3 + cleared * (1 + twice))
    n6 = (K4 + cleared * (1 + twice) * n5) / KM4
    x2 = 1 / (1 + n3 + n6 + (1 + inside) * (1 + twice) * n5)
    x5 = n5 * x2
    x4 = twice * x5
    drive = K7 * (x4 + x5) / IR_P
    phosphorylated = drive / (drive + KM7)
    w = phosphorylated * K8 / KM8
    x12 = 0.2 * w / (1 + 1.1 * w + math.sqrt((1 + 1.1 * w) ** 2 - 0.4 * w**2))
    x13 = 100 / (1 + KM9 / _k9(x12) + KM10 / K10)
    x17 = 100 * _activation(x13) / (1 + _activation(x13))

    state[0], state[1], state[2], state[3] = x2, n3 * x2, x4, x5
    state[4], state[5], state[6] = n6 * x2, inside * x4, inside * x5
    state[7], state[8] = phosphorylated * (1 - x12), x12
    state[9], state[10], state[11] = x13, x13 * KM10 / K10, x17
    state[12], state[13] = 96.0, 4 + 60 * x17 / AP_EQUILIBRIUM
