"""`insulin_risk` for insulin that meets a missed meal, a fast or a stopped feed."""

import pytest

from tests.support.dosing import DAY, HOUR, NOON, injected, life, only, pumped, weighed

MISSED = {"type": "meal", "carbs_g": 0}
FASTING = {"type": "nutrition", "state": "fasting"}
BOLUS = {"type": "bolus", "units": 6}
GLARGINE = {"type": "long_acting", "units": 36, "insulin_type": "glargine-100"}
NPH = {"type": "bolus", "units": 24, "insulin_type": "nph"}


@pytest.mark.parametrize("absence", [MISSED, FASTING])
@pytest.mark.parametrize("dose", [BOLUS, GLARGINE, NPH, {"type": "long_acting", "units": 36}])
@pytest.mark.parametrize("dose_first", [True, False])
@pytest.mark.parametrize("mg_dl", [110, None])
def test_insulin_meets_no_food_in_either_order(absence, dose, dose_first, mg_dl):
    ward = weighed()
    if mg_dl:
        ward.hover(0, 60, mg_dl)
    first, second = (dose, absence) if dose_first else (absence, dose)
    published = ward.send(20, **first).send(50, **second).run(until=3 * DAY)
    opened, resolved = only(published)
    assert (opened.at, opened.cause) == (ward.time(50), "no_food")
    assert f"{dose['units']} U" in opened.message
    assert ("fasting" if absence is FASTING else "a meal not eaten") in opened.message
    assert ward.time(3 * HOUR) < resolved.at < ward.time(26 * HOUR)


@pytest.mark.parametrize("ward", [injected, pumped])
def test_a_usual_bolus_with_its_meal_not_eaten_states_what_is_usual(ward):
    ward = ward().hover(NOON - 30, NOON + 30, 150).send(NOON, **BOLUS).send(NOON + 30, **MISSED)
    (opened,) = only(ward.run())
    assert "a bolus of 6 U with a meal not eaten. A usual day has 3" in opened.message


@pytest.mark.parametrize("absence", [MISSED, FASTING])
@pytest.mark.parametrize(
    ("mg_dl", "units", "opens"), [(300, 4, False), (220, 2, False), (110, 2, True), (300, 12, True)]
)
def test_a_correction_that_fits_a_high_glucose_is_no_risk(absence, mg_dl, units, opens):
    ward = weighed().hover(0, 60, mg_dl).send(10, **absence).send(40, "bolus", units=units)
    assert life(ward.run()) == [(40, "opened")] * opens


def test_the_patients_own_low_limit_counts():
    for low, opens in [(70, False), (110, True)]:
        ward = weighed().admit(1, thresholds={"low": low}).hover(0, 30, 170)
        assert len(only(ward.send(10, **FASTING).send(20, "bolus", units=2).run())) == opens


@pytest.mark.parametrize("absence", [MISSED, FASTING])
@pytest.mark.parametrize("ward", [injected, pumped])
def test_no_food_is_no_risk_on_modest_basal_insulin_or_after_a_meal_with_its_bolus(absence, ward):
    ward = ward().hover(NOON, NOON + 2 * HOUR, 130)
    ward.send(NOON, "bolus", units=7).send(NOON + 10, "meal", carbs_g=50)
    assert life(ward.send(NOON + 80, **absence).run(until=NOON + DAY)) == []


@pytest.mark.parametrize("absence", [MISSED, FASTING])
def test_a_bolus_from_hours_before_is_taken_to_have_come_with_food(absence):
    assert life(weighed().send(0, **BOLUS).send(4 * HOUR, **absence).run(until=DAY)) == []


@pytest.mark.parametrize(
    ("fields", "resolution"),
    [
        ({"type": "meal", "carbs_g": 60}, "recovered"),
        ({"type": "meal", "carbs_g": None}, "recovered"),
        ({"type": "nutrition", "state": "parenteral", "carbs_g_per_hour": 15}, "recovered"),
        ({"type": "retraction", "retracts": "bolus"}, "retracted"),
        ({"type": "retraction", "retracts": "missed"}, "retracted"),
        ({"type": "meal", "carbs_g": 10}, None),
        ({"type": "temp_basal", "units_per_hour": 0, "duration_min": 30}, None),
    ],
)
def test_enough_food_or_a_retraction_resolves_it(fields, resolution):
    ward = weighed().hover(0, 60, 120).send(0, **BOLUS, event_id="bolus")
    published = ward.send(20, **MISSED, event_id="missed").send(40, **fields).run()
    assert [(each.at, each.resolution) for each in only(published)[1:]] == (
        [(ward.time(40), resolution)] if resolution else []
    )


def test_a_fast_that_begins_later_opens_then_unless_it_is_withdrawn():
    ward = weighed().send(10, **GLARGINE)
    ward.send(20, **FASTING, starts_at=ward.time(5 * HOUR), event_id="order")
    assert life(ward.run(until=6 * HOUR)) == [(5 * HOUR, "opened")]
    assert life(ward.send(HOUR, "retraction", retracts="order").run(until=6 * HOUR)) == []


def test_eating_again_ends_the_risk_of_long_acting_insulin():
    ward = weighed().send(10, **GLARGINE).send(20, **FASTING).send(90, "nutrition", state="eating")
    assert life(ward.run(until=DAY)) == [(20, "opened"), (90, "resolved")]


def test_a_fast_of_days_still_counts():
    ward = weighed().send(0, **FASTING).send(4 * DAY, **BOLUS)
    assert life(ward.run()) == [(4 * DAY, "opened")]


COVER = [
    {"type": "long_acting", "units": 24, "insulin_type": "glargine-100"},
    {"type": "bolus", "units": 12, "insulin_type": "nph"},
    {"type": "bolus", "units": 6, "insulin_type": "regular"},
    {"type": "basal", "units_per_hour": 3, "route": "intravenous"},
    {"type": "basal", "units_per_hour": 1.5},
]


@pytest.mark.parametrize("cover", COVER)
@pytest.mark.parametrize(
    ("feed", "stop"),
    [
        ({"state": "tube", "carbs_g_per_hour": 10}, {"state": "fasting"}),
        ({"state": "tube"}, {"state": "tube", "carbs_g_per_hour": 0}),
        ({"state": "parenteral"}, {"state": "fasting"}),
    ],
)
def test_a_feed_stops_while_its_insulin_acts_and_then_runs_again(cover, feed, stop):
    ward = weighed().send(0, "nutrition", **feed).send(30, **cover)
    ward.send(2 * HOUR, "nutrition", **stop).send(3 * HOUR, "nutrition", **feed)
    published = ward.run(until=DAY)
    assert life(published) == [(2 * HOUR, "opened"), (3 * HOUR, "resolved")]
    opened = only(published)[0]
    assert opened.cause == "feed_stopped" and f"the {feed['state']} feed" in opened.message


@pytest.mark.parametrize(
    ("dose", "after"),
    [
        (None, "fasting"),
        ({"type": "bolus", "units": 4}, "fasting"),
        (COVER[0], "parenteral"),
        (COVER[0], "eating"),
    ],
)
def test_a_feed_may_end_with_no_insulin_acting_or_with_food_in_its_place(dose, after):
    ward = weighed().send(0, "nutrition", state="tube")
    if dose:
        ward.send(30, **dose)
    assert life(ward.send(8 * HOUR, "nutrition", state=after).run(until=DAY)) == []


def test_a_covering_dose_that_is_charted_after_the_stop_opens_on_arrival():
    ward = weighed().send(0, "nutrition", state="tube").send(2 * HOUR, **FASTING)
    (opened,) = only(ward.send(HOUR, **COVER[1], arrives=3 * HOUR).run())
    assert (opened.at, opened.cause) == (ward.time(3 * HOUR), "feed_stopped")


def test_stopping_the_infusion_too_ends_it():
    ward = (
        weighed().send(0, "nutrition", state="tube").send(0, **COVER[3]).send(5 * HOUR, **FASTING)
    )
    ward.send(5 * HOUR + 10, "basal", units_per_hour=0, route="intravenous")
    (_, opened), (minute, resolved) = life(ward.run(until=DAY))
    assert (opened, resolved) == ("opened", "resolved") and minute <= 9 * HOUR
