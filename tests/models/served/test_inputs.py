import numpy as np
import pytest

from glycostream_models.forecast.features import (
    FORMAT_1_COLUMNS,
    PUMP_COLUMNS,
    SERVED_COLUMNS,
    SLOW_SENSOR,
    columns_of,
    fill_served_row,
    forecast_row,
    served_row,
)
from glycostream_models.grid import resample
from glycostream_models.interface import READING
from glycostream_models.night.features import night_inputs
from tests.support.bedside import Bedside
from tests.support.modelling import DAY, EVENING, inputs_of, treated, waving

NAN = np.nan


def grid(readings, end, steps):
    records = np.array([(60 * minute, mg_dl, 0) for minute, mg_dl in readings], READING)
    return resample(records, 60 * end, steps)


@pytest.mark.parametrize(
    ("readings", "end", "expected"),
    [
        pytest.param([(0, 100), (15, 130)], 15, [100, 110, 120, 130], id="slow sensor is joined"),
        pytest.param([(0, 100), (25, 150)], 25, [100, NAN, NAN, NAN, NAN, 150], id="gap is not"),
        pytest.param([(0, 100), (15, 130)], 10, [100, NAN, NAN], id="nor is a later reading"),
        pytest.param([(m, 100 + m) for m in range(11)], 10, [100, 105, 110], id="every minute"),
        pytest.param([], 10, [NAN, NAN], id="no readings"),
    ],
)
def test_the_grid(readings, end, expected):
    np.testing.assert_array_equal(grid(readings, end, len(expected)), expected)


@pytest.mark.parametrize("every", [1, 5, 15])
def test_nothing_stamped_after_the_moment_reaches_a_model(every):
    moment = DAY + EVENING

    def inputs(with_future):
        bed = treated(waving(Bedside().admit(), moment, every), moment)
        if with_future:
            bed.read(moment + 1, 45, 44, 43, every=4)
            bed.send(moment + 1, "suspend").send(moment + 2, "bolus", units=9)
            bed.send(moment + 3, "meal", carbs_g=80).send(moment + 4, "basal", units_per_hour=3)
        charts = []
        bed.run(observer=lambda _, chart, at: charts.append(chart))
        at = bed.ms(moment) // 1000
        assert (charts[-1].readings["at"][-1] > at) == with_future
        night = night_inputs(charts[-1], at)
        return forecast_row(charts[-1], at).tobytes(), night.row.tobytes(), night.facts

    assert inputs(with_future=True) == inputs(with_future=False)


def test_a_pump_feed_silent_for_a_day_is_the_same_as_none():
    end = DAY + EVENING
    stopped, stopped_nights = inputs_of(treated(waving(Bedside().admit(), end), until=400))
    never, never_nights = inputs_of(waving(Bedside().admit(), end))
    assert not np.isnan(stopped[400][PUMP_COLUMNS]).any()
    np.testing.assert_array_equal(stopped[end][FORMAT_1_COLUMNS], never[end][FORMAT_1_COLUMNS])
    assert (
        not stopped[end][columns_of("bolus")].any() and not stopped[end][columns_of("excess")].any()
    )
    np.testing.assert_array_equal(stopped_nights[-1].features, never_nights[-1].features)


def test_a_basal_rate_of_zero_is_known_insulin():
    bed = waving(Bedside().admit().send(0, "basal", units_per_hour=0), EVENING)
    rows, [night] = inputs_of(bed)
    assert night.knows("insulin") and not night.knows("meals")
    assert not np.isnan(rows[EVENING][-1])


@pytest.mark.parametrize(("every", "slow"), [(1, 0), (5, 0), (15, 1)])
def test_a_slow_sensor_is_flagged(every, slow):
    rows, _ = inputs_of(waving(Bedside(), 60, every))
    assert rows[60][SLOW_SENSOR] == slow


@pytest.mark.parametrize("doses", ["none", "ongoing", "long past"])
def test_compiled_callers_get_the_served_row_to_the_bit(doses):
    end = 2 * DAY
    bed = waving(Bedside().admit(), end, 15)
    if doses == "ongoing":
        treated(bed, end)
    elif doses == "long past":
        bed.send(10, "bolus", units=4)
    rows = []

    def both(_, chart, at):
        body, row = chart.body, np.ones(SERVED_COLUMNS.stop, np.float32)
        log, plan = np.frombuffer(body.log, np.uint8), np.frombuffer(b"", np.uint8)
        fill_served_row(
            row, chart.readings, chart.history, chart.history_start, at,
            at + chart.utc_offset_s(at), log, plan, float(chart.weight_kg or 0),
            float(chart.weight_kg or chart.site.weight_kg), np.array(body.usual),
        )  # fmt: skip
        rows.append((row.tobytes(), served_row(chart, at).tobytes()))

    bed.run(observer=both)
    assert len(rows) > 100 and all(one == other for one, other in rows)
