"""Meals that take time, feeds, and the end of a stay."""

import numpy as np
import pytest
from pytest import approx

from glycostream_models.physiology import Dose
from tests.support.bodies import DAY, HOUR, RAG, WEIGHT_KG, T, body_of


def order(hour, state, per_hour=None):
    return Dose("nutrition", T + hour * HOUR, per_hour, state=state)


@pytest.mark.parametrize(
    "doses", [[Dose("meal", T, 60, 300)], [order(0, "tube", 12), order(5, "fasting")]]
)
def test_a_long_meal_and_a_tube_feed_are_many_small_meals(doses):
    bites = body_of(*(Dose("meal", T + 30 + 60 * minute, 0.2) for minute in range(300)))
    body = body_of(*doses)
    np.testing.assert_allclose(body.effects(T + DAY, 288), bites.effects(T + DAY, 288), atol=0.002)
    assert body.on_board(T + 2 * HOUR)[1] == approx(bites.on_board(T + 2 * HOUR)[1], rel=0.001)


def test_parenteral_glucose_starts_and_stops_at_once():
    body = body_of(order(0, "parenteral", 12), order(5, "eating"))
    rag = body.effects(T + 5 * HOUR + 300, 62)[:, RAG]
    assert rag == approx([0, *[12_000 / 60 / WEIGHT_KG] * 60, 0])


def test_a_feed_runs_on_after_its_order_has_passed_the_anchor():
    body = body_of(order(0, "tube", 10), order(100, "fasting"))
    for hour in range(26, 99, 2):
        body.forget_before(T + (hour - 26) * HOUR)
        assert body.effects(T + hour * HOUR, 1)[0, RAG] == approx(0.9 * 10_000 / 60 / WEIGHT_KG)
        assert body.last_meal_at(T + hour * HOUR) == T + hour * HOUR
    assert body.last_meal_at(T + 110 * HOUR) == T + 100 * HOUR
    body.forget_before(T + 130 * HOUR)
    assert len(body.doses(T, T + 130 * HOUR)) == 1
    assert body.last_insulin_at(T + 130 * HOUR) is None


def test_a_new_stay_inherits_no_rate_or_order_unless_that_is_withdrawn():
    bolus = Dose("bolus", T + HOUR, 20, insulin_type="degludec")
    standing = [Dose("basal", T, 2), Dose("temp_basal", T, 3, 900), order(0, "tube", 9), bolus]
    stops = [Dose("basal", T + 5 * HOUR - 1, 0), Dose("temp_basal", T + 5 * HOUR - 1, 0)]
    stops.append(Dose("nutrition", T + 5 * HOUR - 1, state="eating"))
    body = body_of(*standing)
    body.end_rates(T + 5 * HOUR, 7)
    assert body.effects(T + DAY, 288) == approx(body_of(*standing, *stops).effects(T + DAY, 288))
    assert body.project(T + 23 * HOUR, 20) == approx(body.effects(T + 23 * HOUR + 6000, 20))
    assert body.remove(7) and body.log == body_of(*standing).log

    body = body_of(Dose("basal", T, 2), Dose("suspend", T + HOUR))
    body.end_rates(T + 5 * HOUR, 7)
    body.set_schedule(T + 5 * HOUR, "UTC", [(0, 0.5)])
    assert body.rate_at(T + 5 * HOUR).units_per_hour == 0.5


def test_an_end_of_rates_alone_leaves_a_body_empty():
    body = body_of()
    body.end_rates(T, 7)
    body.forget_before(T + HOUR)
    assert body.is_empty and body.last_insulin_at(T + DAY) is None
    assert np.isnan(body.on_board(T + HOUR)).all()
