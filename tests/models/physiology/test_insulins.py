"""Each insulin's curve, infusions, and rates in per cent."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from glycostream_models.physiology import Body, Dose
from tests.support.bodies import DAY, HOUR, INSULIN, RAI, WEIGHT_KG, T, body_of

# Time constants, the peak of appearance in plasma, and when half has appeared; all in hours.
PROFILES = {
    "ultra-rapid": (0.45, 1.1, 0.7, 1.3),
    "inhaled": (0.15, 0.5, 0.3, 0.5),
    "regular": (1.75, 1.75, 1.75, 2.9),
    "nph": (4.5, 4.5, 4.5, 7.6),
    "regular-500": (5, 5, 5, 8.4),
    "detemir": (6, 6, 6, 10.1),
    "glargine-100": (3, 17.3, 6.4, 15.2),
    "glargine-300": (6, 27.4, 11.7, 25.6),
    "degludec": (3.5, 36, 9, 28.6),
    "icodec": (4, 283, 17, 200),
}


def days_of(body, days):
    """Effects from T on, with the anchor following and the body stored each day."""
    series = []
    for day in range(1, days + 1):
        body.forget_before(T + day * DAY - 26 * HOUR)
        body = Body.from_fields(body.fields())
        series.append(body.effects(T + day * DAY, 288))
    return np.vstack(series)


def units_absorbed(body, days=1):
    return 5 * days_of(body, days)[:, RAI].sum() * WEIGHT_KG / 6000


def assert_same_day(one, other):
    np.testing.assert_allclose(one.effects(T + DAY, 288), other.effects(T + DAY, 288), 1e-5, 1e-7)


@pytest.mark.parametrize("name", PROFILES)
@pytest.mark.parametrize(("carrier", "second"), [("bolus", 7), ("long_acting", 101)])
def test_a_profile_matches_solve_ivp_for_days_after_its_dose(name, carrier, second):
    first_h, second_h, peak_h, half_h = PROFILES[name]
    into, out_of = 1 / (60 * first_h), 1 / (60 * second_h)

    def slopes(_, y):
        plasma = out_of * y[1] - 0.678 * y[2] + 0.19 * y[3]
        return -into * y[0], into * y[0] - out_of * y[1], plasma, 0.484 * y[2] - 0.475 * y[3]

    pmol = 6000 * 12 * (2 / 3 if name == "inhaled" else 1) / WEIGHT_KG
    minutes = 5 * np.arange(1, 10 * 288 + 1) - second / 60
    span, start = (0, minutes[-1]), (pmol, 0, 0, 0)
    exact = solve_ivp(slopes, span, start, "LSODA", minutes, rtol=1e-9, atol=1e-10).y
    actual = days_of(body_of(Dose(carrier, T + second, 12, insulin_type=name)), 10)
    np.testing.assert_allclose(actual[:, RAI], out_of * exact[1], rtol=1e-5, atol=1e-6)
    np.testing.assert_allclose(actual[:, INSULIN], exact[2] / 0.05, rtol=1e-5, atol=1e-5)
    assert minutes[actual[:, RAI].argmax()] / 60 == approx(peak_h, rel=0.02, abs=0.1)
    half = np.searchsorted(5 * actual[:, RAI].cumsum(), pmol / 2)
    assert minutes[half] / 60 == approx(half_h, rel=0.01, abs=0.1)


def test_a_depot_drives_signalling_as_the_same_plasma_insulin_from_a_pump_does():
    daily = [Dose("bolus", T + 6 * HOUR * n, 6, insulin_type="degludec") for n in range(60)]
    pump = body_of(Dose("basal", T, 1)).effects(T + DAY, 1)[0]
    assert days_of(body_of(*daily), 15)[-72:].mean(axis=0) == approx(pump, rel=0.005)


@pytest.mark.parametrize("carrier", ["bolus", "long_acting"])
def test_rapid_by_name_is_the_published_model_to_the_bit(carrier):
    named = body_of(Dose(carrier, T + 9, 6, insulin_type="rapid"))
    assert (days_of(named, 2) == days_of(body_of(Dose("bolus", T + 9, 6)), 2)).all()


@pytest.mark.parametrize(
    ("slow_percent", "slow", "fast"),
    [(70, "nph", "regular"), (75, "nph", "rapid"), (50, "nph", "rapid"), (70, "degludec", "rapid")],
)
def test_a_premix_is_two_doses(slow_percent, slow, fast):
    name = f"mix-{slow_percent}-{slow}-{100 - slow_percent}-{fast}"
    parts = (slow, slow_percent / 5), (fast, 20 - slow_percent / 5)
    mixed = body_of(Dose("bolus", T + 30, 20, insulin_type=name))
    apart = body_of(*(Dose("bolus", T + 30, units, insulin_type=each) for each, units in parts))
    assert_same_day(mixed, apart)
    assert mixed.outlook(T + HOUR) == approx(apart.outlook(T + HOUR))
    assert mixed.on_board(T + HOUR)[0] == approx(apart.on_board(T + HOUR)[0])


@pytest.mark.parametrize("name", ["lantus", "mix-70-nph-40-regular", "mix-70-rapid-30-nph"])
def test_a_name_that_is_no_profile_is_never_guessed_at(name):
    with pytest.raises(ValueError, match="insulin"):
        body_of(Dose("bolus", T, 1, insulin_type=name))


def test_equal_doses_of_two_insulins_both_count_and_an_unnamed_copy_does_not():
    nph, detemir = (Dose("long_acting", T, 10, insulin_type=name) for name in ("nph", "detemir"))
    copy = Dose("long_acting", T, 10)
    for doses in [(copy, nph, detemir), (nph, copy, detemir), (detemir, nph, copy)]:
        assert body_of(*doses).log == body_of(nph, detemir).log
    assert len(body_of(nph, detemir).doses(T, T)) == 2


def test_long_acting_doses_from_before_the_anchor_count_once_and_can_be_withdrawn():
    home = [Dose("bolus", T - n * DAY, 20, key=n, insulin_type="degludec") for n in (2, 3, 4)]
    late = Body(WEIGHT_KG)
    late.forget_before(T - DAY)
    for dose in home + home:
        late.add(dose)
    assert days_of(late, 2)[:, :3] == approx(days_of(body_of(*home), 2)[:, :3], rel=1e-5)
    late = Body.from_fields(late.fields())
    assert late.remove(2)
    assert days_of(late, 2)[:, :3] == approx(days_of(body_of(*home[1:]), 2)[:, :3], rel=1e-5)


def test_a_weekly_depot_keeps_decaying_through_a_long_silence():
    stepwise, silent = (body_of(Dose("bolus", T, 200, insulin_type="icodec")) for _ in range(2))
    silent.forget_before(T + DAY)
    expected = days_of(stepwise, 45)[-1]
    assert silent.effects(T + 45 * DAY, 1)[0] == approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "again"), [("glargine-100", "glargine-100"), ("mix-50-nph-50-rapid", "nph")]
)
def test_only_the_slow_part_of_a_daily_injection_is_expected_again(name, again):
    given, at = Dose("bolus", T, 20, insulin_type=name), T + 20 * HOUR
    due = Dose("bolus", T + DAY, 10 if again == "nph" else 20, insulin_type=again)
    body = body_of(given)
    assert body.project(at, 144) == approx(body_of(given, due).effects(at + 12 * HOUR, 144))


def test_a_weekly_injection_is_not_expected_the_next_day():
    body = body_of(Dose("bolus", T, 140, insulin_type="icodec"))
    assert body.project(T + 20 * HOUR, 144) == approx(body.effects(T + 32 * HOUR, 144))


@pytest.mark.parametrize("name", [None, "regular", "ultra-rapid"])
def test_a_suspension_ends_an_extended_bolus_for_good(name):
    bolus = Dose("bolus", T + 20, 6, 180, insulin_type=name)
    assert units_absorbed(body_of(bolus)) == approx(6, rel=0.001)
    stopped = body_of(bolus, Dose("suspend", T + 1820), Dose("resume", T + HOUR))
    assert units_absorbed(stopped) == approx(1, rel=0.001)
    assert_same_day(stopped, body_of(Dose("bolus", T + 20, 1, 30, insulin_type=name)))


def test_an_intravenous_rate_goes_straight_to_plasma_from_when_it_is_set():
    drip = body_of(Dose("bolus", T, 8, 240, True, insulin_type="nph"))
    rates = [Dose("basal", T, 2, intravenous=True), Dose("basal", T + 4 * HOUR, 0)]
    assert drip.effects(T + 3 * HOUR, 1)[0, [RAI, INSULIN]] == approx([0, 2 * 41.288], rel=1e-4)
    assert_same_day(body_of(*rates), drip)
    assert_same_day(body_of(Dose("temp_basal", T, 2, 240, True)), drip)


def test_an_intravenous_rate_is_expected_to_hold():
    body = body_of(Dose("basal", T + HOUR, 3, intravenous=True), schedule=[(0, 1)])
    assert body.project(T + 2 * HOUR, 144) == approx(body.effects(T + 14 * HOUR, 144))


def test_a_rate_in_per_cent_follows_the_schedule_across_its_steps():
    half = Dose("temp_basal", T + 12 * HOUR, 50, 480, in_percent=True)
    rates = {0: 0.4, 12: 0.2, 14: 1.0, 20: 2.0}
    expected = body_of(*(Dose("basal", T + hour * HOUR, rate) for hour, rate in rates.items()))
    body = body_of(half, schedule=[(0, 0.4), (14 * HOUR, 2.0)])
    assert_same_day(body, expected)
    assert body.project(T + 13 * HOUR, 96) == approx(expected.effects(T + 21 * HOUR, 96))


@pytest.mark.parametrize("intravenous", [False, True])
def test_a_hundred_per_cent_changes_nothing(intravenous):
    basal = Dose("basal", T, 1.3, intravenous=intravenous)
    unchanged = Dose("temp_basal", T + HOUR, 100, 300, in_percent=True)
    assert_same_day(body_of(basal, unchanged), body_of(basal))
