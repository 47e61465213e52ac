"""The cost of one five-minute step of the insulin chain, against scipy's solve_ivp.

Both advance the same 18 states through a day of basal changes and boluses, one step at a time, as
a stream requires. solve_ivp gets its fastest method and tolerance that are as accurate as ours,
and the right-hand side in plain Python, as it is usually given. Run: python benchmarks/ode_step.py
"""

import json
import time
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.integrate import solve_ivp

from glycostream_baselines.equations import slopes
from glycostream_models.physiology import chain
from glycostream_models.physiology import signalling as s
from glycostream_models.physiology.chain import Floats

WEIGHT_KG = 75.0
PATIENTS = 1000
STEPS = 288
UNITS_PER_HOUR = np.repeat([0.9, 0.0, 0.9, 1.35, 0.9], [84, 18, 114, 24, 48])
BOLUSES = np.bincount([20, 136, 198, 260], [1.5, 4.5, 7.0, 10.0], STEPS)


def _start() -> Floats:
    state = chain.AT_REST.copy()
    chain.settle(state, UNITS_PER_HOUR[0] * chain.PMOL_PER_UNIT / 60, WEIGHT_KG)
    return state


def day_with_scipy(method: str, rtol: float) -> Floats:
    """One patient's state after each step."""
    state, states = _start()[: chain.DEPOT_POOLS], []  # Rapid insulin uses no depot.
    for rate, bolus in zip(UNITS_PER_HOUR.tolist(), BOLUSES, strict=True):
        state[chain.ISC1] += bolus * chain.PMOL_PER_UNIT
        infusion = rate * chain.PMOL_PER_UNIT / 60
        solved = solve_ivp(
            slopes, (0, 5), state, method, args=(infusion, WEIGHT_KG), rtol=rtol, atol=rtol / 1e3
        )
        states.append(solved.y[:, -1])
        state = states[-1].copy()
    return np.array(states)


def day_compiled(patients: int) -> Floats:
    """The last patient's state after each step."""
    states, ones, last = np.tile(_start(), (patients, 1)), np.ones(patients), []
    for rate, bolus in zip(UNITS_PER_HOUR, BOLUSES, strict=True):
        chain.step_many(states, WEIGHT_KG * ones, rate * ones, bolus * ones)
        last.append(states[-1].copy())
    return np.array(last)


def _step_us(day: Callable[[], Floats], patients: int = 1) -> float:
    seconds = []
    for _ in range(3):
        began = time.process_time()
        day()
        seconds.append(time.process_time() - began)
    return 1e6 * min(seconds) / (STEPS * patients)


def measure() -> dict[str, float | str]:
    """CPU microseconds for each patient and step, worst relative errors, and the ratio."""
    exact = day_with_scipy("LSODA", 1e-10)

    def error(states: Floats) -> float:
        outputs = [chain.ISC2, chain.IP, s.GLUT4]
        return float(np.abs(states[:, outputs] / exact[:, outputs] - 1).max())

    our_error = error(day_compiled(1))
    rivals = []
    for method in ("LSODA", "BDF", "Radau"):
        for rtol in (1e-1, 3e-2, 1e-2, 3e-3, 1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 1e-6):
            day = partial(day_with_scipy, method, rtol)
            if (their_error := error(day())) <= our_error:
                rivals.append((_step_us(day), method, rtol, their_error))
                break
    their_us, method, rtol, their_error = min(rivals)
    our_us = _step_us(partial(day_compiled, PATIENTS), PATIENTS)
    return {
        "step_us": our_us,
        "error": our_error,
        "solve_ivp_step_us": their_us,
        "solve_ivp_error": their_error,
        "solve_ivp_method": method,
        "solve_ivp_rtol": rtol,
        "ratio": their_us / our_us,
    }


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
