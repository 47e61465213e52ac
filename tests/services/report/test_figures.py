import math
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from glycostream.report.patient import PatientReport
from glycostream.report.trace import Trace
from glycostream_schemas.units import to_mg_dl
from tests.support.files import every

DAY = 288
START = datetime(2025, 3, 14)


def report(times, values):
    return PatientReport.of("p1", Trace.of(times, values))


def steady(values, minutes=5):
    return report(*every(minutes, values))


def joined(*parts):
    return report(*([item for part in parts for item in part[side]] for side in (0, 1)))


def flags(found):
    return {flag.kind: round(flag.value, 1) for flag in found.flags}


def test_each_limit_belongs_to_the_band_that_the_consensus_gives_it():
    found = steady([53, 54, 69.9, 70, 180, 180.1, 250, to_mg_dl(13.9, "mmol/L"), 251, 401])
    bands = (found.very_low_pct, found.low_pct, found.high_pct, found.very_high_pct)
    assert bands == approx((10, 20, 30, 20))
    assert (found.below_pct, found.in_range_pct, found.above_pct) == approx((30, 20, 50))


def test_a_limit_holds_in_the_readings_own_unit():
    times, values = every(5, [to_mg_dl(v, "mmol/L") for v in (3.0, 3.89, 3.9, 10.0, 13.89)])
    found = PatientReport.of("p1", Trace.of(times, values, in_mmol=[True] * 5))
    assert (found.very_low_pct, found.low_pct, found.high_pct) == approx((0, 40, 20))
    assert (report(times, values).low_pct, report(times, values).very_high_pct) == approx((20, 20))


def test_a_figure_exactly_on_its_target_misses_it():
    targets = steady([50] + [60] * 3 + [100] * 71 + [200] * 20 + [300] * 5).targets
    assert {name for name, target in targets.items() if target.met} == {"in_range_pct"}


def test_scans_during_a_low_count_for_their_time_only():
    history = every(15, [100] * 40 + [60] * 10 + [100] * 50)
    scans = every(1, [60] * 4, START + timedelta(minutes=15 * 45 + 3))
    assert joined(history, scans).below_pct == approx(10)


def test_a_faster_sensor_counts_for_its_time_only():
    found = joined(every(15, [100] * 96), every(1, [200] * 1440, START + timedelta(days=1)))
    assert found.above_pct == approx(50, abs=1)
    assert found.wear_pct == approx(100, abs=2)


def test_order_and_a_second_uploader_change_nothing():
    times, values = every(5, [60, 100, 200, 100])
    echoes = ([at + timedelta(seconds=4) for at in times[:2]], values[:2])
    found = joined(echoes, (times[::-1], values[::-1]))
    assert (found.readings, found.below_pct) == (4, 25)


def test_a_gap_lowers_wear_and_is_in_no_range():
    found = joined(every(5, [60] * DAY), every(5, [100] * DAY, START + timedelta(days=3)))
    assert (found.days, found.wear_pct, found.below_pct) == approx((4, 50, 50))
    assert flags(found)["low_wear"] == 50


@pytest.mark.parametrize(("days", "enough"), [(13, False), (14, True)])
def test_a_standard_report_needs_14_days(days, enough):
    assert steady([100] * (96 * days - 4), minutes=15).enough_data is enough


@pytest.mark.parametrize(
    ("minutes", "values", "lows"),
    [
        (5, [100, 60, 60, 100, 100, 100], []),
        (5, [100, 65, 60, 65, 100, 100, 100], [(15, 60)]),
        (5, [60, 60, 60, 100, 100, 55, 100, 100, 100, 60], [(30, 55)]),
        (5, [60, 60, 60, 100, 100, 100, 55, 55, 55], [(15, 60), (15, 55)]),
        (15, [100, 60, 100, 100], []),
        (15, [100, 60, 60, 100, 100], [(30, 60)]),
        (1, [60] * 14 + [100] * 20, []),
        (1, [60] * 15 + [100] * 20, [(15, 60)]),
    ],
)
def test_a_low_lasts_15_minutes_and_ends_after_15_of_recovery(minutes, values, lows):
    episodes = steady(values, minutes).episodes["low"]
    assert [(episode.duration_min, episode.extreme_mg_dl) for episode in episodes] == lows


def test_an_episode_does_not_run_through_a_silence():
    later = START + timedelta(hours=5)
    episodes = joined(every(5, [300] * 4), every(5, [200, 260, 200], later)).episodes
    assert [(e.start, e.duration_min) for e in episodes["high"]] == [(START, 20), (later, 15)]
    assert len(episodes["very_high"]) == 1


def test_mage_averages_the_large_swings_and_passes_over_small_ones():
    assert steady([100, 150, 145, 200, 190, 195, 80, 85, 82, 220]).mage_mg_dl == 120
    assert steady([100] * 10).mage_mg_dl is None


def test_the_profile_follows_the_patients_clock_through_a_change_of_offset():
    instants, _ = every(15, range(96 * 6), datetime(2025, 3, 27, tzinfo=UTC))
    times = [at.astimezone(ZoneInfo("Europe/Berlin")) for at in instants]
    found = report(times, [200 if 7 <= at.hour < 9 else 100 for at in times])
    profile = {point.minute: point for point in found.profile}
    assert (profile[450].p5, profile[495].p5, profile[375].p95, profile[570].p95) == (
        *(200, 200),
        *(100, 100),
    )
    assert found.days == 6


def test_the_profile_gives_percentiles_and_leaves_unmeasured_hours_out():
    profile = report(*every(1440, range(1, 101))).profile
    assert [point.minute for point in profile] == [0, 15, 30, 1410, 1425]
    assert profile[0][1:] == (5, 25, 50, 75, 95)


def test_a_daily_wave_correlates_at_a_day_and_opposes_at_half_even_with_a_gap():
    times, values = every(5, [140 + 50 * math.sin(2 * math.pi * i / DAY) for i in range(5 * DAY)])
    by_lag = joined((times[:500], values[:500]), (times[650:], values[650:])).autocorrelation
    assert (by_lag[720], by_lag[1440]) == approx((-1, 1), abs=0.001)
    assert set(steady([100] * DAY).autocorrelation.values()) == {None}


def test_low_flags_are_raised_only_over_their_limits():
    assert flags(steady([50] * 10 + [60] * 30 + [100] * 960)) == {}
    assert flags(steady([50] * 11 + [60] * 30 + [100] * 959)) == {"very_low": 1.1, "low": 4.1}


def test_flags_judge_the_last_14_days():
    good, bad = [100] * 96 * 100, ([60] * 12 + [100] * 84) * 14
    assert flags(steady(good + bad, minutes=15)) == {"low": 12.5}
    assert flags(steady(bad + good, minutes=15)) == {}


@pytest.mark.parametrize("days", [7, 14])
def test_a_drop_in_range_is_flagged_between_weeks_and_between_fortnights(days):
    good, bad = [100] * 96 * days, ([200] * 24 + [100] * 72) * days
    assert flags(steady(good + bad, minutes=15)) == {"in_range_drop": 25}
    assert flags(steady(bad + good, minutes=15)) == {}


def of_sensors(**values):
    """Each sensor reads every 5 minutes, 2 minutes after the one before. None is no reading."""
    rows = [
        (START + timedelta(minutes=5 * step + 2 * number), mg_dl, name)
        for number, name in enumerate(values)
        for step, mg_dl in enumerate(values[name])
        if mg_dl
    ]
    return PatientReport.of("p1", Trace.of(*zip(*rows, strict=True)))


def test_a_number_that_no_sensor_gives_is_no_reading_and_ends_no_low():
    found = steady([45] * 4 + [777] * 4 + [45] * 4 + [600])
    assert (found.readings, len(found.episodes["very_low"])) == (9, 1)
    assert found.episodes["high"] == []


def test_a_low_that_one_of_two_sensors_saw_is_one_episode_and_the_figures_follow_one():
    found = of_sensors(a=[110] * 48, b=[105] * 6 + [48] * 12 + [105] * 6)
    assert [(e.duration_min, e.extreme_mg_dl) for e in found.episodes["very_low"]] == [(60, 48)]
    assert found.sd_mg_dl < 3
    assert "disagreed" in found.notes[0]
    assert PatientReport.of("p1", found.trace.last(1)).episodes == found.episodes


def test_a_low_that_both_sensors_saw_counts_once():
    found = of_sensors(a=[110] * 6 + [66] * 6 + [110] * 9, b=[140] * 8 + [45] * 6 + [140] * 6)
    assert [(e.duration_min, e.extreme_mg_dl) for e in found.episodes["low"]] == [(42, 45)]


def test_a_sensor_that_follows_another_continues_its_trace():
    found = of_sensors(a=[100] * 24, b=[None] * 24 + [200] * 24)
    assert (found.readings, found.notes, found.above_pct) == (48, [], approx(50, abs=1))


@pytest.mark.parametrize("name_of", [lambda step: f"message {step}", lambda step: "ab"[step % 2]])
def test_one_sensor_under_changing_names_is_reported_as_one(name_of):
    times, values = every(5, [80, 75, 71, 66, 62, 60, 62, 66, 71, 75, 80, 85])
    named = PatientReport.of("p1", Trace.of(times, values, list(map(name_of, range(12)))))
    assert (named.readings, named.episodes) == (12, report(times, values).episodes)
