import numpy as np
import pytest

from glycostream_models.training import labels

NAN = np.nan


def trace(*values, every=5):
    return np.arange(len(values)) * every * 60, np.array(values, np.float32)


@pytest.mark.parametrize(
    ("values", "every", "minutes"),
    [
        ([80, 65, 65, 80], 5, []),
        ([80, 65, 65, 65], 5, [5]),
        ([80, 70, 70, 70], 5, []),
        ([80, 65, 80], 15, []),
        ([80, 65, 65], 15, [15]),
        ([80, *[65] * 14, 80], 1, []),
        ([80, *[65] * 15], 1, [1]),
        ([65, 65, 65, 80, 80, 65, 65, 65], 5, [0]),
        ([65, 65, 65, 80, 80, 80, 65, 65, 65], 5, [0, 30]),
        ([65, 65], 30, []),
    ],
)
def test_a_low_lasts_and_ends_after_15_minutes(values, every, minutes):
    assert (labels.low_onsets(*trace(*values, every=every)) / 60).tolist() == minutes


def test_a_horizon_needs_a_real_reading_within_two_and_a_half_minutes():
    found = labels.glucose_at(*trace(100, 130, every=15), np.array([150, 151, 749, 750, 2000]))
    np.testing.assert_array_equal(found, [100, NAN, NAN, 130, NAN])


def test_low_soon_looks_two_readings_ahead_and_leaves_dips_out():
    soon = labels.low_soon(*trace(90, 85, 75, 65, 65, 65, 80, 80, 80, 65, 80))
    np.testing.assert_array_equal(soon, [0, 1, 1, 1, 1, 0, 0, 0, 0, 0, NAN])


def test_on_a_slow_sensor_one_reading_under_70_counts():
    soon = labels.low_soon(*trace(100, 90, 80, 65, 80, 80, every=15))
    np.testing.assert_array_equal(soon, [0, 0, 1, 0, 0, NAN])


@pytest.mark.parametrize(("quarters", "lowest"), [(33, NAN), (34, 69)])
def test_a_night_counts_with_70_percent_of_its_quarter_hours(quarters, lowest):
    readings = trace(69, *[100] * (quarters - 1), every=15)
    found = labels.night_lowest(*readings, np.array([0]), np.array([12 * 3600]))
    np.testing.assert_array_equal(found, [lowest])


def test_low_ahead_looks_25_minutes_ahead_and_leaves_dips_out():
    ahead = labels.low_ahead(*trace(*[90] * 7, 65, 65, 65, *[80] * 4, 65, 80))
    np.testing.assert_array_equal(ahead, [0, 0, *[1] * 5, *[0] * 8, np.nan])
