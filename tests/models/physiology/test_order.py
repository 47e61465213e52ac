"""Seeded properties: effects depend on the doses alone, to the bit."""

import random

import numpy as np
import pytest

from glycostream_models.physiology import Body, Dose
from glycostream_models.physiology.doses import NUTRITION_STATES
from glycostream_models.physiology.insulins import INSULINS

HOUR = 3600
START = 1_741_392_000  # Midnight UTC on 8 March 2025, the day before New York changes its clocks.
END = START + 72 * HOUR
SCHEDULE = [(0, 0.7), (9000, 1.1), (14 * HOUR + 17, 0.0), (20 * HOUR, 0.9)]
SEEDS = range(24)
NAMES = [*INSULINS[1:], "mix-70-nph-30-regular", "mix-75-nph-25-rapid"]


def random_doses(rng):
    kinds = ["bolus", "temp_basal", "meal", "suspend", "resume", "long_acting", "basal"]
    kinds.append("nutrition")
    kinds = rng.sample(kinds, rng.randint(2, len(kinds)))
    first = START + rng.choice([0, 0, 30 * HOUR])
    doses, insulins = [], [None, *rng.sample(NAMES, rng.choice([0, 2, 5]))]
    for key in range(1, rng.choice([8, 200])):
        kind, grain = rng.choice(kinds), rng.choice([1, 60, 300, 2 * HOUR])
        at = rng.randrange(first, END) // grain * grain
        amount = rng.choice([0.0, 1.0, rng.uniform(0, 8), None if kind == "meal" else 2.0])
        duration_min = rng.choice([None, 0, 0.25, 30, 47.3, 2000])
        variant = rng.choice(insulins), rng.random() < 0.3, rng.choice(NUTRITION_STATES)
        doses.append(Dose(kind, at, amount, duration_min, rng.random() < 0.2, key, *variant))
    return doses


def new_body(seed):
    body = Body(70)
    if seed % 3 == 0:
        body.set_schedule(START + 1234 * seed, "America/New_York", SCHEDULE)
    return body


def anchor_for(now):
    return (now - 25 * HOUR) // (2 * HOUR) * (2 * HOUR)


def view(body, at):
    parts = body.effects(at, 288), body.project(at, 144), body.project(at, 18, signalling=False)
    return np.vstack([*parts, body.outlook(at).T])


def keep(store, body):
    for name, value in body.take_changes().items():
        if value is None:
            store.pop(name, None)
        else:
            store[name] = value


@pytest.mark.parametrize("seed", SEEDS)
def test_a_disorderly_stream_ends_where_one_uninterrupted_run_does(seed):
    rng = random.Random(seed)
    doses = random_doses(rng)
    whole = new_body(seed)
    for dose in doses:
        whole.add(dose)

    arrivals = []
    for dose in doses:
        arrives = dose.at + rng.choice([-600, 0, 5, 400, rng.randrange(20 * HOUR)])
        arrivals += [(arrives, "add", dose), (arrives + rng.randrange(HOUR), "add", dose)]
        mistake = dose._replace(at=dose.at + rng.randrange(-HOUR, HOUR), amount=3.25)
        if rng.random() < 0.2:
            arrivals.append((arrives - 1, "add", mistake))
        elif rng.random() < 0.2:
            mistake = mistake._replace(key=dose.key + 2**63)
            arrivals += [(arrives, "add", mistake), (arrives + HOUR, "remove", mistake.key)]

    body, store = new_body(seed), {}
    for now, action, argument in sorted(arrivals, key=lambda arrival: arrival[0]):
        body.forget_before(anchor_for(min(now, END)))
        getattr(body, action)(argument)
        if rng.random() < 0.5:
            body.effects(now - rng.randrange(1200), rng.choice([1, 36, 288]))
            body.project(now - rng.randrange(1200), 18, signalling=rng.random() < 0.5)
        if rng.random() < 0.1:
            keep(store, body)
            assert store == body.fields()
            body = Body.from_fields(store) if rng.random() < 0.3 else body

    np.testing.assert_array_equal(view(body, END), view(whole, END))
    for either in (body, whole):
        either.forget_before(anchor_for(END))
    assert body.fields() == whole.fields()


@pytest.mark.parametrize("seed", SEEDS)
def test_at_every_moment_the_cache_equals_a_reload_and_ignores_later_doses(seed):
    rng = random.Random(seed)
    doses = random_doses(rng)
    waiting = sorted(doses, key=lambda dose: -dose.at)
    body, foreseeing = new_body(seed), new_body(seed)
    for dose in doses:
        foreseeing.add(dose)
    now = START - HOUR
    while (now := now + rng.choice([1, 300, 300, 1000, 2 * HOUR])) < END:
        while waiting and waiting[-1].at <= now:
            body.add(waiting.pop())
        body.forget_before(anchor_for(now))
        seen = view(body, now)
        assert np.isfinite(seen).all()
        np.testing.assert_array_equal(seen, view(Body.from_fields(body.fields()), now))
        np.testing.assert_array_equal(seen, view(foreseeing, now))


@pytest.mark.parametrize("seed", SEEDS)
def test_copies_without_keys_count_once_in_any_order(seed):
    rng = random.Random(seed)
    doses = random_doses(rng)
    doses += [dose._replace(key=0, duration_min=rng.choice([5, 10])) for dose in doses * 2]
    doses = [dose for dose in doses if dose.key % 2 == 0]
    results = []
    for _ in range(3):
        rng.shuffle(doses)
        body = Body(70)
        for dose in doses:
            body.add(dose)
        assert not any(body.add(dose) for dose in doses)
        results.append(body.fields())
    assert results[0] == results[1] == results[2]
