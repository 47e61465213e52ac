"""`insulin_risk` for doses that are far above the usual, with no sensor and no model."""

import pytest

from tests.support.dosing import DAY, HOUR, NOON, injected, life, only, pumped, weighed

ADVICE = ("give", "should", "reduce", "take ", "treat")


@pytest.mark.parametrize("ward", [injected, pumped])
def test_usual_days_raise_nothing(ward):
    assert life(ward(days=16).run()) == []


@pytest.mark.parametrize("ward", [injected, pumped])
@pytest.mark.parametrize("units", [14, 70])
def test_a_bolus_of_twice_the_largest_opens_at_once_and_resolves_when_it_has_worn_off(ward, units):
    published = ward().send(NOON, "bolus", units=units).run(until=NOON + DAY)
    assert life(published) == [(NOON, "opened"), (NOON + 4 * HOUR, "resolved")]
    opened, resolved = only(published)
    assert (opened.cause, opened.severity, opened.model) == ("unusual_dose", "warning", None)
    assert f"a bolus of {units} U. The largest bolus was 7 U in the last 3 days" in opened.message
    assert "Food: none recorded" in opened.message and resolved.resolution == "recovered"
    assert not any(word in opened.message.lower() for word in ADVICE)


def test_a_usual_bolus_with_no_meal_logged_and_a_somewhat_larger_one_raise_nothing():
    assert life(injected().send(NOON, "bolus", units=11).run(until=NOON + DAY)) == []


@pytest.mark.parametrize("late", [False, True])
def test_stacked_boluses_open_in_whatever_order_they_arrive(late):
    ward = injected().send(NOON, "bolus", units=6, arrives=NOON + 100 if late else None)
    ward.send(NOON + 45, "bolus", units=6).send(NOON + 90, "bolus", units=6)
    (opened,) = only(ward.run())
    assert opened.at == ward.time(NOON + (100 if late else 90))
    assert "3 boluses within 90 min come to 18 U" in opened.message


@pytest.mark.parametrize(("weight_kg", "units", "opens"), [(75, 28, 0), (75, 40, 1), (20, 10, 1)])
def test_with_no_history_weight_stands_in(weight_kg, units, opens):
    alerts = only(weighed(weight_kg).send(5, "bolus", units=units).run())
    assert len(alerts) == opens and all(f"at {weight_kg} kg" in each.message for each in alerts)


def test_a_correction_scale_may_jump_but_not_tenfold():
    ward = weighed()
    for day, units in enumerate([2, 2, 2, 6, 2, 60]):
        ward.send(day * DAY, "bolus", units=units, insulin_type="regular")
    assert life(ward.run(until=7 * DAY)) == [(5 * DAY, "opened"), (5 * DAY + 7 * HOUR, "resolved")]


def test_a_late_dose_opens_on_arrival_only_while_it_still_acts():
    for delay, expected in [(2 * HOUR, [(NOON + 2 * HOUR, "opened")]), (5 * HOUR, [])]:
        assert (
            life(injected().send(NOON, "bolus", units=60, arrives=NOON + delay).run()) == expected
        )


@pytest.mark.parametrize(
    ("event", "fields", "minute", "resolution"),
    [
        ("retraction", {"retracts": "b"}, NOON + 20, "retracted"),
        ("bolus", {"units": 2, "event_id": "b"}, NOON, "retracted"),
        ("meal", {"carbs_g": 260}, NOON + 20, "recovered"),
        ("discharge", {}, NOON + 20, "discharged"),
    ],
)
def test_it_resolves_when_the_dose_is_withdrawn_corrected_or_covered(
    event, fields, minute, resolution
):
    ward = (
        injected().send(NOON, "bolus", units=20, event_id="b").send(NOON + 5, "meal", carbs_g=0.5)
    )
    published = ward.send(minute, event, arrives=NOON + 20, **fields).run(until=NOON + DAY)
    assert life(published) == [(NOON, "opened"), (NOON + 20, "resolved")]
    assert only(published)[-1].resolution == resolution


def test_only_much_more_insulin_raises_an_acknowledged_alert_again():
    ward = (
        injected().send(NOON, "bolus", units=20, event_id="b").acknowledge(NOON + 5, "insulin_risk")
    )
    ward.send(NOON, "bolus", units=20, event_id="b", arrives=NOON + 10)
    ward.send(NOON + 30, "bolus", units=1).send(NOON + 60, "bolus", units=20)
    published = ward.run()
    assert life(published) == [
        (NOON, "opened"),
        (NOON + 5, "acknowledged"),
        (NOON + 60, "repeated"),
    ]
    assert "41 U" in only(published)[-1].message


@pytest.mark.parametrize("insulin", [None, "glargine-100", "degludec", "detemir"])
@pytest.mark.parametrize(
    ("doses", "words"),
    [
        ([(0, 40)], "a long-acting dose of 40 U. The most was 20 U"),
        ([(0, 20), (1, 20)], "2 long-acting doses within 60 min come to 40 U"),
        ([(0, 20), (11, 20)], "2 long-acting doses within 11 h come to 40 U"),
        ([(0, 26)], None),
        ([(0, 20), (20, 20)], None),
    ],
)
def test_long_acting_insulin_that_is_doubled_or_repeated_early(insulin, doses, words):
    ward, evening = injected(insulin=insulin), NOON + 10 * HOUR
    for hour, units in doses:
        ward.send(evening + hour * HOUR, "long_acting", units=units, insulin_type=insulin)
    last = evening + doses[-1][0] * HOUR
    published = ward.send(last + 23 * HOUR, "bolus", units=4).run(until=last + 5 * DAY)
    if words is None:
        assert life(published) == []
    else:
        opened, resolved = only(published)
        assert (opened.at, opened.cause) == (ward.time(last), "unusual_dose")
        assert words in opened.message and resolved.at >= ward.time(last + DAY)


@pytest.mark.parametrize("hours", [2, 9])
def test_a_small_dose_to_last_until_the_evening_does_not_make_the_evenings_unusual(hours):
    ward = weighed().send(0, "long_acting", units=hours, duration_min=hours * HOUR)
    assert life(ward.send(hours * HOUR, "long_acting", units=24).run()) == []


def test_long_acting_insulin_twice_a_day_or_in_two_sites_is_usual():
    twice, split = weighed(), weighed()
    for day in range(5):
        for hour in (2, 14):
            twice.send(day * DAY + hour * HOUR, "bolus", units=20, insulin_type="glargine-100")
        for minute in (0, 1):
            split.send(day * DAY + minute, "long_acting", units=30)
    assert life(twice.run()) == life(split.run()) == []


@pytest.mark.parametrize(
    ("insulin", "doses", "opens_hour"),
    [
        ("glargine-100", [(0, 100)], 0),
        ("glargine-100", [(0, 24), (2, 24)], 2),
        ("icodec", [(0, 140), (168, 140), (192, 140)], 192),
        ("mix-70-nph-30-regular", [(0, 20), (10, 16), (24, 20), (34, 16), (48, 60)], 48),
    ],
)
def test_a_first_a_weekly_and_a_premixed_insulin(insulin, doses, opens_hour):
    ward = weighed()
    for hour, units in doses:
        ward.send(hour * HOUR, "long_acting", units=units, insulin_type=insulin)
    assert life(ward.run()) == [(opens_hour * HOUR, "opened")]


@pytest.mark.parametrize(
    ("fields", "opens"),
    [
        ({"units_per_hour": 4}, True),
        ({"percent": 400}, True),
        ({"percent": 200}, False),
        ({"units_per_hour": 3, "duration_min": 15}, False),
    ],
)
def test_a_temporary_rate_of_several_times_the_usual(fields, opens):
    ward = pumped().send(NOON, "temp_basal", **{"duration_min": 120} | fields)
    published = ward.run(until=NOON + DAY)
    assert life(published) == [(NOON, "opened"), (NOON + 5 * HOUR, "resolved")] * opens
    assert all("The usual rate is 0.8 U/h" in each.message for each in only(published)[:1])


def test_a_wrong_rate_stands_while_it_runs_and_does_not_become_its_own_measure():
    ward = pumped()
    for hour in range(6):
        ward.send(NOON + hour * HOUR, "basal", units_per_hour=8)
    published = ward.send(NOON + 6 * HOUR, "basal", units_per_hour=0.8).run(until=NOON + DAY)
    assert life(published) == [(NOON, "opened"), (NOON + 9 * HOUR, "resolved")]


def test_a_tenfold_schedule_opens():
    ward = pumped().admit(NOON, basal_schedule=[{"start": "00:00", "units_per_hour": 8}])
    assert life(ward.run()) == [(NOON, "opened")]


@pytest.mark.parametrize(
    ("rates", "opens_hour"),
    [([1, 2, 4, 7, 10, 3], None), ([2, 2, 20], 2), ([7.5], None), ([30], 0)],
)
def test_an_infusion_may_be_titrated_but_not_tenfold(rates, opens_hour):
    ward = weighed()
    for hour, rate in enumerate(rates):
        ward.send(hour * HOUR, "basal", units_per_hour=rate, route="intravenous")
    assert life(ward.run()) == ([] if opens_hour is None else [(opens_hour * HOUR, "opened")])
