import numpy as np
import pytest

from glycostream_models.feeds import HISTORY_SLOTS
from glycostream_models.night import proneness, summaries
from glycostream_models.night.history import HISTORY, in_mg_dl
from glycostream_models.night.history import history as summarise


def history(lows_at=(), days=14):
    """Days at 140 mg/dL, each with half an hour at 60 from these hours after 20:00."""
    day = np.full(96, 70, np.uint8)
    for hour in lows_at:
        day[4 * hour : 4 * hour + 2] = 30
    return np.r_[np.zeros(96 * (14 - days), np.uint8), np.tile(day, days)]


def filled(names, function, *arguments):
    out = np.full(len(names), np.nan, np.float32)
    function(*arguments, out)
    return out


def lows(past):
    found = filled(proneness.LOWS, proneness.lows, in_mg_dl(past))
    return dict(zip(proneness.LOWS, found, strict=True))


def approach(start, end, reading_age_s=0):
    evening = filled(summaries.EVENING, summaries.evening, np.linspace(start, end, 36))
    found = filled(proneness.APPROACH, proneness.approach, evening, reading_age_s)
    return dict(zip(proneness.APPROACH, found, strict=True))


def test_a_low_is_counted_once_however_long_and_only_at_night_if_it_was():
    found = lows(history(lows_at=(6, 15, 20)))
    assert np.exp(found["a_day"]) == pytest.approx((42 + 1) / (14 + 2))
    assert np.exp(found["a_night"]) == pytest.approx((14 + 0.5) / (14 + 2))
    assert np.exp([found["evening_hours"], found["lowest_hour"]]) == pytest.approx([140.5, 60.5])
    assert found["middle_hours"] < found["morning_hours"]


def test_past_nights_count_most_from_a_start_like_their_own():
    found = lows(history(lows_at=(1,)))
    assert found["early_from_100"] > found["early_from_180"]
    assert found["night_from_180"] > 0 > lows(history())["night_from_180"]


def test_any_pattern_of_gaps_gives_numbers_or_unknowns():
    random = np.random.default_rng(0)
    assert np.isnan([*lows(history(days=0)).values()]).all()
    for share in np.geomspace(0.0005, 1, 200):
        past = random.integers(1, 256, HISTORY_SLOTS) * (random.random(HISTORY_SLOTS) < share)
        days = in_mg_dl(past.astype(np.uint8))
        found = filled(proneness.LOWS, proneness.lows, days), filled(HISTORY, summarise, days)
        assert not np.isinf(np.concatenate(found)).any()
        assert np.isnan(found[0][0]) == np.isnan(found[1][0])


def test_a_fall_near_70_is_told_from_the_same_fall_at_200():
    near, far = approach(200, 80), approach(320, 200)
    assert near["low_in_30"] > 0.7 and far["low_in_30"] < 0.001
    assert approach(80, 200)["fall_60"] == 0


def test_a_slow_sensor_is_not_overdue_until_it_misses_a_reading():
    assert approach(100, 100, reading_age_s=900)["overdue"] == 0
    assert approach(100, 100, reading_age_s=1800)["overdue"] > 0
