"""What a dose or a meal does to the forecast, all else equal."""

from dataclasses import dataclass, replace
from functools import cache
from itertools import count, pairwise
from typing import Any

import numpy as np
import pytest
import torch

from glycostream.formats.files import ReadOptions, Summary, read_recordings
from glycostream_models.forecast.features import COLUMNS, columns_of, served_row
from glycostream_models.interface import Forecasts, Models
from glycostream_models.physiology import Body, Dose
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.recipe import ForecastRecipe
from glycostream_streams.timeline import entry_for
from tests.support.bedside import Bedside
from tests.support.modelling import DAY, shipped, treated, ward_recordings, waving
from tests.support.shared import shared_path

REAL_FILES = (
    "azt1d/Subject 14.csv",
    "azt1d/Subject 11.csv",
    "azt1d/Subject 23.csv",
    "shanghai/Shanghai_T1DM/1001_0_20210730.xlsx",
)
HOUR = 3600


@dataclass(frozen=True)
class Moment:
    """A patient as the engine showed them to the forecaster at one reading."""

    at: int
    body: Body
    readings: Any
    history: Any
    history_start: int
    offset_s: int
    weight_kg: float | None
    daily_u: float
    largest_bolus_u: float

    def utc_offset_s(self, at):
        return self.offset_s

    def given(self, *doses):
        """Add doses, whose times count from this reading."""
        body = Body.from_fields(self.body.fields())
        for key, dose in enumerate(doses, 1):
            body.add(dose._replace(at=self.at + dose.at, key=key))
        return replace(self, body=body)


def moments_of(recording, every):
    bed, moments = Bedside(), []
    entries = [entry_for(event) for event in recording.events]
    first_ms = next(entry.at_ms for entry in entries if entry.mg_dl)
    bed.entries = [entry for entry in entries if entry.at_ms < first_ms + 6 * DAY * 60_000]
    boluses = [entry.detail["units"] for entry in entries if entry.type == "bolus"]
    due = count()

    def keep(_, chart, at):
        if next(due) % every == 0:
            usual = chart.body.usual
            daily_u = usual.daily_dose * (2 if usual.daily_dose == usual.bolus_a_day else 1)
            seen = chart.readings.copy(), chart.history.copy(), chart.history_start
            about = chart.utc_offset_s(at), chart.weight_kg, daily_u, max(boluses, default=0)
            moments.append(Moment(at, Body.from_fields(chart.body.fields()), *seen, *about))

    bed.run(observer=keep)
    return moments


@cache
def simulated():
    return [moment for each in ward_recordings() for moment in moments_of(each, 173)]


@cache
def real():
    paths = [shared_path(f"data/{name}") for name in REAL_FILES]
    recordings = read_recordings(paths, ReadOptions(None, None, None, None), Summary())
    return [moment for each in recordings for moment in moments_of(each, 59)]


@pytest.fixture(params=[simulated, real])
def moments(request):
    return request.param()


@pytest.fixture
def on_insulin(moments):
    chosen = [each for each in moments if each.body.usual.hours >= 24 and each.largest_bolus_u]
    assert len(chosen) >= 10
    return chosen


def forecast(moments):
    return shipped()[0].predict(np.array([served_row(each, each.at) for each in moments]))


def assert_no_higher(lower, higher):
    """Every output, to within the rounding of 32-bit numbers."""
    assert (lower.points[..., :3] <= higher.points[..., :3] + 0.01).all()
    assert (lower.points[..., 3] >= higher.points[..., 3] - 1e-4).all()
    assert (lower.points[..., 4] <= higher.points[..., 4] + 1e-4).all()
    assert (lower.low_soon >= higher.low_soon - 1e-4).all()
    assert (lower.warning >= higher.warning - 1e-4).all()


def any_past(random):
    return -int(random.choice([1, HOUR, 4 * HOUR, 23 * HOUR]) * random.random())


def any_circumstance(random):
    ago = any_past(random)
    return [
        [],
        [Dose("meal", ago, 0), Dose("bolus", ago - 600, 5)],
        [Dose("nutrition", ago, state="fasting"), Dose("bolus", any_past(random), 8)],
        [Dose("nutrition", ago - 9, 9, state="tube"), Dose("nutrition", ago, state="fasting")],
        [Dose("bolus", any_past(random), 45), Dose("long_acting", ago, 90)],
    ][random.integers(5)]


def any_insulin(random):
    ago = any_past(random)
    return [
        Dose("bolus", ago),
        Dose("bolus", ago, duration_min=120),
        Dose("bolus", ago, intravenous=True),
        Dose("bolus", ago, insulin_type="regular"),
        Dose("long_acting", ago),
        Dose("long_acting", ago, insulin_type="glargine-100"),
        Dose("long_acting", ago, insulin_type="mix-70-nph-30-regular"),
        Dose("basal", ago),
        Dose("temp_basal", ago, duration_min=180),
    ][random.integers(9)]


@pytest.mark.parametrize("seed", range(3))
def test_more_insulin_never_raises_any_horizon(moments, seed):
    random = np.random.default_rng(seed)
    cases = [(each, any_circumstance(random), any_insulin(random)) for each in moments]
    # An injection is compared with none at all, and a rate with a rate of zero.
    forecasts = [
        forecast(
            each.given(
                *others, *[dose._replace(amount=units)] * ("basal" in dose.type or units > 0)
            )
            for each, others, dose in cases
        )
        for units in (0, 0.05, 1, 4, 15, 80)
    ]
    for less, more in pairwise(forecasts):
        assert_no_higher(more, less)
    assert np.mean(forecasts[-1].points[:, -1, 0] < forecasts[0].points[:, -1, 0]) > 0.4


@pytest.mark.parametrize("seed", range(3))
def test_more_carbohydrate_never_lowers_any_horizon(moments, seed):
    random = np.random.default_rng(seed)
    cases = [
        (each, any_circumstance(random), any_past(random), random.choice([0, 0, 45]))
        for each in moments
    ]
    missed, none, *meals = (
        forecast(
            each.given(*others, *[Dose("meal", ago, grams, float(lasts))] * (grams is not None))
            for each, others, ago, lasts in cases
        )
        for grams in (0, None, 1, 15, 25, 60, 200)
    )
    for less, more in pairwise([missed, none, *meals]):
        assert_no_higher(less, more)
    assert np.mean(meals[-1].points[:, -1, 0] > none.points[:, -1, 0]) > 0.4


@pytest.mark.parametrize(
    ("block", "sign"),
    [
        ("bolus", 1),
        ("basal", 1),
        ("excess", 1),
        ("lately.bolus", 1),
        ("carbs", -1),
        ("lately.carbs", -1),
    ],
)
@torch.no_grad()
def test_the_signs_hold_whatever_the_weights(block, sign):
    torch.manual_seed(0)
    network = ForecastNet(ForecastRecipe()).eval()
    rows = torch.from_numpy(np.array([served_row(each, each.at) for each in simulated()]))
    network.scaling.fit(rows[:, : len(network.scaling.mean)].numpy())
    for weight in network.parameters():
        weight += 0.1 * torch.randn_like(weight)
    changed, places = rows.clone(), [n for n, name in enumerate(COLUMNS) if name.startswith(block)]
    more = torch.rand(len(rows), len(places)).cumsum(1) / 100
    changed[:, places] = rows[:, places].nan_to_num() + more
    answers = [Forecasts(*(part.numpy() for part in network(each))) for each in (changed, rows)]
    assert_no_higher(*answers[::sign])
    assert (answers[0].points != answers[1].points).any()


def test_growing_boluses_lower_the_forecast_in_order(on_insulin):
    at_120 = [
        forecast(
            each.given(Dose("bolus", -60, share * each.daily_u)) for each in on_insulin
        ).points[:, -1, 0]
        for share in (0, 0.05, 0.1, 0.2)
    ]
    assert ((np.diff(at_120, axis=0) < -0.1) | (np.array(at_120[1:]) == 39)).all()


def test_a_tenth_of_the_daily_dose_with_a_missed_meal_takes_off_25_to_110(on_insulin):
    missed = [each.given(Dose("meal", -60, 0)) for each in on_insulin]
    dosed = [
        each.given(Dose("meal", -60, 0), Dose("bolus", -60, each.daily_u / 10))
        for each in on_insulin
    ]
    before, after = (forecast(each).points[:, -1, 0] for each in (missed, dosed))
    above_the_floor = after > 39
    assert above_the_floor.mean() > 0.7
    assert (before - after)[above_the_floor].min() >= 25 and (before - after).max() <= 110


@pytest.mark.parametrize("meal", [[], [Dose("meal", -60, 60)]], ids=["alone", "with a meal"])
def test_ten_times_the_largest_bolus_is_a_likely_low_at_the_next_reading(on_insulin, meal):
    said = forecast(e.given(Dose("bolus", -60, 10 * e.largest_bolus_u), *meal) for e in on_insulin)
    assert said.points[:, -1, 3].min() >= 0.5


def after_two_usual_days(*events):
    """Give the next forecast at 120 min, and the hour's warnings, with glucose level at 110."""
    bed = treated(waving(Bedside(Models(shipped()[0], None)).admit(), 3 * DAY - 245), 3 * DAY - 245)
    for minute, kind, fields in events:
        bed.send(3 * DAY + minute, kind, **fields)
    published = bed.hover(3 * DAY - 240, 3 * DAY + 60, 110).run()
    opened = [minute for minute, status in published.life("predicted_low") if status == "opened"]
    return published.forecasts[-12].points[-1], [m - 3 * DAY for m in opened if m > 3 * DAY - 60]


def test_a_bolus_counts_whole_only_once_its_meal_is_known_to_be_missed():
    bolus = (1, "bolus", {"units": 5.5})
    none, unlogged, missed, made_up_for = (
        after_two_usual_days(*events)[0]
        for events in (
            [],
            [bolus],
            [bolus, (2, "meal", {"carbs_g": 0})],
            [bolus, (2, "meal", {"carbs_g": 0}), (3, "meal", {"carbs_g": 60})],
        )
    )
    assert missed.mg_dl + 40 < unlogged.mg_dl < none.mg_dl < made_up_for.mg_dl + 15
    assert missed.p_low > 0.5 and max(each.p_low for each in (none, unlogged, made_up_for)) < 0.15


@pytest.mark.parametrize(
    ("units", "carbs_g", "warned"), [(40, 55, [5]), (9, 0, [5]), (5.5, 55, [])]
)
def test_an_overdose_or_a_missed_meal_is_warned_of_before_glucose_falls(units, carbs_g, warned):
    events = (1, "bolus", {"units": units}), (1, "meal", {"carbs_g": carbs_g})
    assert after_two_usual_days(*events)[1] == warned


def test_a_bolus_that_came_with_its_meal_is_no_excess_when_a_later_one_is_missed():
    eaten = [(-70, "bolus", {"units": 5.5}), (-65, "meal", {"carbs_g": 55})]
    assert after_two_usual_days(*eaten, (1, "meal", {"carbs_g": 0})) == after_two_usual_days(*eaten)


@pytest.mark.parametrize(("was_fed", "least", "most"), [(True, 15, 110), (False, 0, 0)])
def test_usual_basal_insulin_is_in_excess_when_a_feed_stops_and_not_in_a_fast(was_fed, least, most):
    body, now = Body(75), 5 * DAY * 60
    body.forget_before(0)
    body.add(Dose("basal", 0, 2))
    if was_fed:
        body.add(Dose("nutrition", 0, 9, state="tube"))
    body.forget_before(now - 26 * HOUR)
    moment = replace(simulated()[0], at=now, body=body, weight_kg=75)
    running, stopped = (
        1000 * served_row(each, now)[columns_of("excess")][-1]
        for each in (moment, moment.given(Dose("nutrition", -3 * HOUR, state="fasting")))
    )
    assert running == 0 and least <= round(stopped) <= most
