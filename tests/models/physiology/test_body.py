"""What each kind of dose delivers, and what is projected."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pytest import approx

from glycostream_models.physiology import DOSE_TYPES, Body, Dose

HOUR, DAY = 3600, 86_400
T = 1_740_009_600  # A midnight, UTC.
RAG, RAI, INSULIN, GLUT4 = range(4)
WEIGHT_KG = 100  # At which one unit an hour settles at a Rai of 1.


def body_with(*doses, schedule=None, zone="UTC", since=T):
    body = Body(WEIGHT_KG)
    if schedule:
        body.set_schedule(since, zone, schedule)
    for dose in doses:
        body.add(Dose(*dose))
    return body


def assert_same_day(one, other, end=T + DAY):
    np.testing.assert_allclose(one.effects(end, 288), other.effects(end, 288), 1e-5, 1e-7)


def assert_projects(body, at, as_if):
    expected = as_if.effects(at + 12 * HOUR, 144)
    np.testing.assert_allclose(body.project(at, 144), expected, 1e-5, 1e-7)


def test_a_body_rests_before_any_dose():
    for body in (Body(70), body_with(("bolus", T, 5))):
        assert body.effects(T, 288).tolist() == [[0, 0, 0, 4]] * 288
        assert body.project(T - 1, 3).tolist() == [[0, 0, 0, 4]] * 3


@pytest.mark.parametrize(
    "dose", [("bolus", T, 6), ("bolus", T + 7, 6, 90), ("long_acting", T, 6, 600)]
)
def test_every_unit_injected_is_absorbed_even_while_suspended(dose):
    rai = body_with(("suspend", T - 60), dose).effects(T + DAY, 288)[:, RAI]
    assert 5 * rai.sum() * WEIGHT_KG / 6000 == approx(6, rel=0.01)  # A sum over marks.


def test_long_acting_is_an_even_infusion_over_a_day():
    assert body_with(("long_acting", T, 24)).effects(T + DAY, 1)[0, RAI] == approx(1)


def test_intravenous_insulin_skips_the_skin():
    at_once = body_with(("bolus", T - 1, 1, None, True)).effects(T, 1)[0]
    infused = body_with(("bolus", T, 4, 240, True)).effects(T + 3 * HOUR, 1)[0]
    assert at_once[[RAI, INSULIN]] == approx([0, 60 / 0.05], rel=0.02)
    assert infused[[RAI, INSULIN]] == approx([0, 49.546 / 1.2], rel=1e-4)


@pytest.mark.parametrize("second", [1, 17, 18, 59, 61, 299])
def test_a_dose_between_marks_acts_from_its_own_second(second):
    minutes = (300 * np.arange(1, 13) - second) / 60
    rai = 60 * np.exp(-0.0182 * minutes) * (0.0018 + 0.0182 * 0.0164 * minutes)
    assert body_with(("bolus", T + second, 1)).effects(T + HOUR, 12)[:, RAI] == approx(rai, 1e-6)


def test_the_first_basal_rate_starts_at_its_steady_state_unless_insulin_came_before():
    assert body_with(("basal", T, 2), ("bolus", T, 9)).effects(T, 2)[:, RAI] == approx([0, 2])
    assert body_with(("basal", T + 77, 2)).effects(T + 600, 3)[:, RAI] == approx([0, 2, 2])
    assert body_with(schedule=[(0, 2)]).effects(T, 2)[:, RAI] == approx([0, 2])
    assert body_with(("bolus", T - 1, 0.01), ("basal", T, 2)).effects(T, 1)[0, RAI] < 0.01


def test_a_later_temporary_basal_replaces_an_earlier_one():
    pump = body_with(("basal", T, 1), ("temp_basal", T + HOUR, 3, 600))
    pump.add(Dose("temp_basal", T + 2 * HOUR, 0, 60))
    pump.add(Dose("temp_basal", T + 2 * HOUR, 5, 0))  # The cancellation that goes with it.
    rates = [("basal", T + hour * HOUR, rate) for hour, rate in enumerate([1, 3, 0, 1])]
    assert_same_day(pump, body_with(*rates))


def test_a_suspension_lasts_through_rate_changes_until_resume():
    pump = body_with(("basal", T, 1), ("suspend", T + HOUR), ("basal", T + 2 * HOUR, 2))
    pump.add(Dose("resume", T + 9 * HOUR))
    rates = [("basal", T, 1), ("basal", T + HOUR, 0), ("basal", T + 9 * HOUR, 2)]
    assert_same_day(pump, body_with(*rates))


def test_a_rate_set_hours_into_a_suspension_shows_that_the_resume_was_lost():
    pump = body_with(("basal", T, 1), ("suspend", T + HOUR), ("basal", T + 5 * HOUR, 2))
    rates = [("basal", T, 1), ("basal", T + HOUR, 0), ("basal", T + 5 * HOUR, 2)]
    assert_same_day(pump, body_with(*rates))


def test_a_basal_of_zero_overrides_the_schedule():
    body = body_with(("basal", T + HOUR, 0), schedule=[(0, 1)])
    assert body.effects(T + DAY, 1)[0, RAI] == approx(0, abs=1e-6)
    assert body.last_insulin_at(T + DAY) == T + HOUR


@pytest.mark.parametrize(
    ("day", "changes"),
    [
        ((2025, 3, 30), {1: 2, 5: 1}),  # 01:30 never comes: the clock jumps into its segment.
        ((2025, 10, 26), {1.5: 2, 2: 1, 2.5: 2, 7: 1}),  # 01:30 comes twice.
        ((1961, 1, 10), {1.5: 2, 6: 1}),
    ],
)
def test_a_schedule_follows_the_wall_clock(day, changes):
    start = int(datetime(*day, tzinfo=ZoneInfo("Europe/London")).timestamp())
    scheduled = body_with(schedule=[(5400, 2), (6 * HOUR, 1)], zone="Europe/London", since=start)
    rates = [("basal", start + int(h * HOUR), rate) for h, rate in {0: 1, **changes}.items()]
    assert_same_day(scheduled, body_with(*rates), start + 23 * HOUR)


def test_a_meal_of_unknown_size_is_45_g_and_stays_recognisable():
    body = body_with(("meal", T, None))
    assert_same_day(body, body_with(("meal", T, 45)))
    (meal,) = body.doses(T, T)
    assert DOSE_TYPES[meal["type"]] == "meal" and np.isnan(meal["amount"])
    assert (body.last_meal_at(T), body.last_meal_at(T - 1), body.last_insulin_at(T)) == (
        T,
        None,
        None,
    )


def test_duplicates_corrections_and_retractions():
    body = body_with(("bolus", T, 2))
    assert not body.add(Dose("bolus", T, 2, key=7))
    assert body.add(Dose("bolus", T, 2, key=8))
    assert body.add(Dose("bolus", T + 60, 3, key=7))
    assert body.doses(T, T + 60)["amount"].tolist() == [2, 3]
    assert [body.remove(key) for key in (0, 7, 7, 8)] == [False, True, False, True]
    assert body.is_empty


def test_a_dose_from_before_the_anchor_acts_from_the_anchor():
    body = Body(WEIGHT_KG)
    body.forget_before(T)
    for dose in [("meal", T - 90 * DAY, 50), ("basal", T - 9 * DAY, 1), ("bolus", T - DAY, 9)]:
        body.add(Dose(*dose))
    body.add(Dose("long_acting", T - HOUR, 48, 2880))
    assert body.effects(T, 2)[:, RAI] == approx([1, 1])
    assert body.effects(T + DAY, 1)[0, RAI] == approx(2)


def test_a_new_weight_reruns_the_window():
    body, lighter = body_with(("basal", T, 1), ("meal", T + 30 * HOUR, 50)), Body(50)
    body.forget_before(T + 10 * HOUR)
    body.effects(T + 35 * HOUR, 1)
    body.set_weight(50)
    lighter.add(Dose("basal", T, 1))
    lighter.add(Dose("meal", T + 30 * HOUR, 50))
    actual, expected = (each.effects(T + 35 * HOUR, 288) for each in (body, lighter))
    np.testing.assert_array_equal(actual[:, :GLUT4], expected[:, :GLUT4])
    # The receptors at the anchor still reflect the old weight.
    np.testing.assert_allclose(actual[-144:, GLUT4], expected[-144:, GLUT4], rtol=0.01)


def test_after_decades_of_silence_the_schedule_still_runs():
    body = body_with(("bolus", T + 60, 5), schedule=[(0, 1), (12 * HOUR, 2)])
    usual = body.effects(T + 20 * DAY, 288)
    np.testing.assert_allclose(body.effects(T + 20_000 * DAY, 288), usual, 1e-6)
    body.forget_before(T + 20_000 * DAY)
    np.testing.assert_allclose(body.effects(T + 20_002 * DAY, 288), usual, 1e-6)


def test_the_projection_finishes_a_temporary_basal_and_then_follows_the_schedule():
    at, schedule = T + 20 * HOUR, [(0, 0.5), (22 * HOUR, 2)]
    known = [("basal", T, 1), ("temp_basal", at - 600, 3, 60), ("meal", at - 60, 70)]
    body = body_with(*known, ("bolus", at + 1, 9), ("meal", at + 1, 9), schedule=schedule)
    tonight = [("basal", at, 0.5), ("basal", T + 22 * HOUR, 2), ("basal", T + DAY, 0.5)]
    assert_projects(body, at, body_with(*known, *tonight))


def test_without_a_schedule_the_last_days_basal_rates_repeat_but_not_its_exceptions():
    known = [("basal", T, 1), ("basal", T + 3 * HOUR, 2), ("basal", T + 6 * HOUR, 0.8)]
    known += [("temp_basal", T + HOUR, 0, 30), ("bolus", T + HOUR, 3), ("meal", T + HOUR, 20)]
    tonight = [("basal", at + DAY, rate) for _, at, rate in known[:3]]
    assert_projects(body_with(*known), T + 20 * HOUR, body_with(*known, *tonight))


def test_temporary_rates_repeat_where_they_are_all_that_is_known():
    known, tonight = ("temp_basal", T, 2, 90), ("temp_basal", T + DAY, 2, 90)
    assert_projects(body_with(known), T + 20 * HOUR, body_with(known, tonight))


@pytest.mark.parametrize(
    ("given_h", "due_h"), [([-2], [22]), ([-4.5], [20]), ([-2, 19], []), ([-2, 7], [22, 31])]
)
def test_a_long_acting_injection_is_expected_again_unless_it_was_given(given_h, due_h):
    known = [("long_acting", T + int(hour * HOUR), 20) for hour in given_h]
    due = [("long_acting", T + hour * HOUR, 20) for hour in due_h]
    assert_projects(body_with(*known), T + 20 * HOUR, body_with(*known, *due))


def test_a_new_suspension_is_expected_to_end_and_an_old_one_to_last():
    known = [("basal", T, 1), ("suspend", T + HOUR)]
    assert_projects(body_with(*known), T + 2 * HOUR, body_with(*known, ("resume", T + 3 * HOUR)))
    assert_projects(body_with(*known), T + 4 * HOUR, body_with(*known))


def test_the_cheap_projection_holds_glut4_and_changes_nothing_else():
    body = body_with(("basal", T, 1), ("bolus", T + HOUR, 5))
    cheap = body.project(T + HOUR, 18, signalling=False)
    np.testing.assert_array_equal(cheap[:, :GLUT4], body.project(T + HOUR, 18)[:, :GLUT4])
    assert (cheap[:, GLUT4] == body.effects(T + HOUR, 1)[0, GLUT4]).all()


@pytest.mark.parametrize(
    ("dose", "cause"),
    [
        (("snack", T, 1), "type"),
        (("bolus", T, None), "amount"),
        (("basal", T, float("nan")), "amount"),
        (("bolus", T, 1, -5), "duration"),
        (("bolus", 1000 * T, 1), "time"),
    ],
)
def test_an_impossible_dose_is_refused(dose, cause):
    with pytest.raises(ValueError, match=cause):
        body_with(dose)
