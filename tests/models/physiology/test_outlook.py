"""What is on board, what is still to come, and what is usual."""

import math
import random

import numpy as np
import pytest
from pytest import approx

from glycostream_models.physiology import Body, Dose, UsualDoses
from glycostream_models.physiology.insulins import INSULINS
from glycostream_models.physiology.outlook import BOLUS_ACTION, CARBS_ABSORBED, PUMP_ACTION
from tests.support.bodies import DAY, HOUR, INSULIN, RAG, WEIGHT_KG, T, body_of

PLASMA_PER_U_PER_H = 41.288  # At steady state, for WEIGHT_KG.


def random_doses(rng):
    doses = []
    for key in range(1, 25):
        kind = rng.choice(["bolus", "long_acting", "basal", "temp_basal", "meal", "nutrition"])
        variant = rng.choice([*INSULINS, "mix-70-nph-30-rapid"]), False, "tube"
        at, minutes = T + rng.randrange(DAY), rng.choice([None, 45, 200])
        doses.append(Dose(kind, at, rng.uniform(1, 6), minutes, rng.random() < 0.2, key, *variant))
    return [
        Dose("basal", T - DAY, 1),
        *doses,
        Dose("suspend", T + 20 * HOUR),
        Dose("resume", T + 21 * HOUR),
    ]


@pytest.mark.parametrize("seed", range(8))
def test_the_outlook_agrees_with_the_compartment_models(seed):
    body = body_of(*random_doses(random.Random(seed)))
    ahead = body.effects(T + DAY + 2 * HOUR, 24)
    series = np.vstack([body.effects(T + DAY, 288), ahead]).astype(float)
    fine = np.arange(0, len(series) - 1, 0.02) + 0.01  # Tenths of a minute.
    plasma, rag = (np.interp(fine, range(len(series)), series[:, c]) for c in (INSULIN, RAG))
    lag = np.exp(-np.arange(3000) / 300) / 300
    acting = np.convolve(plasma / PLASMA_PER_U_PER_H, lag)[: len(fine)]
    outlook = body.outlook(T + DAY)
    assert outlook[:3, -1].sum() == approx(acting[-1200:].sum() / 600, rel=0.05)
    grams = rag[-1200:].sum() / 10 * WEIGHT_KG / 900
    assert outlook[CARBS_ABSORBED, -1] == approx(grams, rel=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_more_of_any_dose_never_lessens_what_is_to_come(seed):
    doses = random_doses(random.Random(seed))
    before = body_of(*doses).outlook(T + DAY)
    assert (np.diff(before) >= 0).all()
    for dose in doses[1:-2]:
        after = body_of(*doses, dose._replace(amount=2 * dose.amount)).outlook(T + DAY)
        assert (after >= before - 1e-5).all()
        assert (after[:3] == before[:3]).all() or (after[3] == before[3]).all()


def test_a_steady_pump_acts_at_its_rate_from_the_moment_it_is_known():
    for body in (body_of(Dose("basal", T, 2)), body_of(schedule=[(0, 2)])):
        for at in (T, T + HOUR, T + DAY):
            assert body.outlook(at)[PUMP_ACTION] == approx(np.arange(1, 9) / 2, rel=1e-4)


def test_a_bolus_is_on_board_until_it_has_acted():
    body = body_of(Dose("basal", T, 1), Dose("long_acting", T, 20), Dose("bolus", T + 1, 6))
    units = [body.on_board(T + 1 + hour * HOUR)[0] for hour in (0, 2, 8)]
    assert units == approx([6, 3, 0], abs=0.1)
    assert body.outlook(T + 1)[BOLUS_ACTION, -1] == approx(units[0] - units[1])
    assert body.on_board(T)[0] == 0


def test_what_is_on_board_is_unknown_without_a_feed_of_its_kind():
    def unknown(*doses, hour=1, **options):
        return [math.isnan(each) for each in body_of(*doses, **options).on_board(T + hour * HOUR)]

    assert unknown() == [True, True]
    assert unknown(Dose("bolus", T, 2)) == unknown(schedule=[(0, 1)], hour=99) == [False, True]
    assert unknown(Dose("meal", T, 0)) == [True, False]
    assert unknown(Dose("nutrition", T, state="fasting"), hour=99) == [True, False]
    assert unknown(Dose("bolus", T, 2), Dose("meal", T, 30), hour=25) == [True, True]
    assert unknown(Dose("meal", T, None)) == [True, True]
    assert unknown(Dose("meal", T, None), hour=8) == [True, False]
    assert body_of(Dose("meal", T, 50)).on_board(T + 2 * HOUR)[1] == approx(50 * 0.413, rel=0.01)


def days(count):
    for day in range(count):
        yield Dose("bolus", T + day * DAY + 8 * HOUR, 40 if day == 2 else 4)
        yield Dose("bolus", T + day * DAY + 9 * HOUR, 3)
        yield Dose("bolus", T + day * DAY + 18 * HOUR, 20, insulin_type="mix-70-nph-30-regular")


@pytest.mark.parametrize(("count", "largest"), [(5, (40, 43)), (20, (6, 7))])
def test_usual_doses_are_of_the_14_days_before_the_anchor(count, largest):
    body = body_of(*days(count + 1), schedule=[(0, 0.5), (12 * HOUR, 1)])
    assert body.usual == UsualDoses()
    for hour in range(0, 24 * count + 1, 2):
        body.forget_before(T + hour * HOUR)
        body = Body.from_fields(body.fields())
    expected = (24 * min(count, 14), 13, 14, 18, *largest, 14, 1, 14, 24 * min(count, 14))
    assert body.usual == approx(expected)
    body.add(Dose("bolus", T + count * DAY + HOUR, 99))
    assert body.usual == approx(expected) and body.usual.daily_dose == approx(45)
    assert body.usual_before(T + count * DAY + 2 * HOUR).largest_bolus == 99


def test_a_backfill_counts_towards_what_is_usual_once():
    body = Body(WEIGHT_KG)
    for hour in (0, 2):
        body.forget_before(T + 5 * DAY + hour * HOUR)
        for dose in days(5):
            body.add(dose)
        assert (body.usual.bolus_a_day, body.usual.long_acting_a_day) == approx((13, 14))
