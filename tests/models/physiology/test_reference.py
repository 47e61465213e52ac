"""The models against trajectories from a tight-tolerance solver."""

import json
from pathlib import Path

import numpy as np
import pytest
from numba import njit

from glycostream_models.physiology import EFFECTS, Body, Dose, chain, gut, signalling

REFERENCE = Path(__file__).parent / "reference"
SCENARIOS = json.loads((REFERENCE / "scenarios.json").read_text())["scenarios"]
COLUMNS = {"Rag": "rag", "Rai": "rai", "I": "insulin", "GLUT4": "glut4"}
START = 1_740_000_000


def reference(name):
    return np.genfromtxt(REFERENCE / SCENARIOS[name]["file"], delimiter=",", names=True)


def assert_within_tolerance(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0.005, atol=1e-4 * expected.max())


def body_of(scenario):
    body = Body(scenario["weight_kg"])
    for group, kind, amount in [
        ("meals", "meal", "carbs_g"),
        ("boluses", "bolus", "units"),
        ("basal", "basal", "u_per_h"),
    ]:
        for event in scenario.get(group, []):
            body.add(Dose(kind, START + 60 * event["t_min"], event[amount]))
    return body


@pytest.mark.parametrize("name", [name for name in SCENARIOS if name != "4_signalling_step"])
def test_effects_match(name):
    expected, body = reference(name), body_of(SCENARIOS[name])
    actual = np.vstack([body.effects(START + 60 * int(t), 1) for t in expected["t_min"]])
    compared = COLUMNS.keys() & set(expected.dtype.names)
    assert compared
    for column in compared:
        assert_within_tolerance(actual[:, EFFECTS.index(COLUMNS[column])], expected[column])


@pytest.mark.parametrize("name", ["1_single_meal", "2_three_meals"])
def test_gut_pools_match(name):
    expected, curve = reference(name), gut.unit_meal()
    pools = np.zeros((len(expected), 3))
    for meal in SCENARIOS[name]["meals"]:
        age = expected["t_min"].astype(int) - meal["t_min"]
        pools[age > 0] += 1000 * meal["carbs_g"] * curve[age[age > 0], :3]
    for index, column in enumerate(["Qsto1", "Qsto2", "Qgut"]):
        assert_within_tolerance(pools[:, index], expected[column])


def test_insulin_pools_match_for_many_patients_at_once():
    expected = reference("3_three_boluses")
    boluses = {bolus["t_min"]: bolus["units"] for bolus in SCENARIOS["3_three_boluses"]["boluses"]}
    scale = np.array([1.0, 0.5, 2.0])  # The same dose per kilogram at three weights.
    states, history = np.tile(chain.AT_REST, (3, 1)), []
    for minute in expected["t_min"]:
        history.append(states.copy())
        chain.step_many(states, 75 * scale, np.zeros(3), boluses.get(minute, 0) * scale)
    for patient, actual in enumerate(np.swapaxes(history, 0, 1)):
        assert_within_tolerance(actual[:, signalling.GLUT4], expected["GLUT4"])
        for index, column in enumerate(["Isc1", "Isc2", "Ip", "Il"], chain.ISC1):
            assert_within_tolerance(actual[:, index] / (75 * scale[patient]), expected[column])


@njit
def hold(state, x1, steps, minutes):
    scratch = np.empty_like(state)
    for _ in range(steps):
        signalling.step(state, scratch, x1, x1, minutes)


def step_response(times, steps):
    state, rows = np.array(signalling.AT_REST), []
    for minute in times:
        rows.append(state.copy())
        hold(state, 1e5 if minute < 15 else 0.0, steps, (times[1] - times[0]) / steps)
    return dict(zip(signalling.STATES, np.transpose(rows), strict=True))


def test_every_signalling_state_matches_at_a_step_that_resolves_the_receptors():
    expected = reference("4_signalling_step")
    x = step_response(expected["t_min"], steps=50)
    x |= {9: 1 - x[10] - x[12], 11: 0.1 - x[12], 14: 100 - x[13] - x[15]}
    x |= {16: 100 - x[17], 18: 100 - x[17], 19: x[17]}
    for number in range(2, 22):
        assert_within_tolerance(x[number], expected[f"x{number}"])


def test_glut4_matches_at_the_served_step_on_five_minute_marks():
    expected = reference("4_signalling_step")[::10]
    assert_within_tolerance(step_response(expected["t_min"], steps=5)[21], expected["x21"])


def test_the_steady_state_matches():
    expected = SCENARIOS["5_pump_day"]["initial_state"]
    state = chain.AT_REST.copy()
    chain.settle(state, 0.9 * 100, 75.0)
    state[chain.ISC1 :] /= 75
    names = [f"x{number}" for number in signalling.STATES] + ["Isc1", "Isc2", "Ip", "Il"]
    np.testing.assert_allclose(state[: len(names)], [expected[name] for name in names], rtol=1e-8)
