import numpy as np
import pytest
import torch

from glycostream_models.folder import open_graph
from glycostream_models.forecast import design
from glycostream_models.forecast.design import SCALED_COLUMNS
from glycostream_models.forecast.features import SERVED_COLUMNS, columns_of
from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.interface import Models
from glycostream_models.training.export import forecaster_graph, load_forecast_net
from glycostream_models.training.forecast_net import ForecastNet
from glycostream_models.training.recipe import ForecastRecipe
from tests.support.bedside import Bedside
from tests.support.modelling import DAY, shipped, treated, ward_tracks, waving


@pytest.fixture(scope="module")
def rows():
    return np.concatenate([track.rows[::13] for track in ward_tracks()])


def bedside():
    return Bedside(Models(shipped()[0], None)).admit()


def test_the_served_forecaster_gives_what_pytorch_gives(rows):
    points, *chances = shipped()[0].predict(rows)
    with torch.no_grad():
        torch_points, *torch_chances = load_forecast_net()(
            torch.from_numpy(rows[:, SERVED_COLUMNS])
        )
    np.testing.assert_allclose(points[..., :3], torch_points[..., :3], atol=0.01)
    np.testing.assert_allclose(points[..., 3:], torch_points[..., 3:], atol=1e-4)
    np.testing.assert_allclose(chances, torch.stack(torch_chances), atol=1e-4)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 6, 8, 17, 127, 129, 300])
@pytest.mark.parametrize("way", ["predict", "predict_by_graph"])
def test_a_row_has_the_same_bits_in_any_batch(rows, size, way):
    predict = getattr(shipped()[0], way)
    whole = predict(rows)
    for chosen in np.random.default_rng(size).integers(len(rows), size=(20, size)):
        for part, of_whole in zip(predict(rows[chosen]), whole, strict=True):
            assert part.tobytes() == of_whole[chosen].tobytes()


def test_the_parts_of_a_point_agree(rows):
    mg_dl, p10, p90, p_low, p_high = shipped()[0].predict(rows)[0].T
    assert ((p10 <= mg_dl) & (mg_dl <= p90)).all()
    assert (p_low + p_high <= 1.001).all()
    assert (p10 < 70).any() and (p_low[p10 < 70] >= 0.099).all()
    assert (p_low[p10 >= 70] <= 0.101).all()


def test_it_beats_the_last_value_on_a_ward_it_never_saw():
    for track in ward_tracks():
        steps = 3600 // np.diff(track.reading_at).min()
        exact = track.reading_at[steps:] - track.reading_at[:-steps] == 3600
        forecast = shipped()[0].predict(track.rows)[0][:-steps, 3, 0]
        errors = np.array([forecast, track.mg_dl[:-steps]]) - track.mg_dl[steps:]
        ours, last_value = np.sqrt(np.mean(errors[:, exact] ** 2, axis=1))
        assert ours < last_value, track.patient_id


@pytest.mark.parametrize("values", [[120], ["LOW"], ["HIGH"], [13, 600, "LOW", "HIGH", 100]])
def test_every_reading_gets_a_forecast_from_the_first(values):
    published = bedside().read(0, *values).run()
    assert not published.errors
    assert len(published.forecasts) == len(values)


def test_the_first_reading_after_a_gap_stays_near_its_level():
    [*_, forecast] = waving(bedside(), 600).read(900, 200).run().forecasts
    assert abs(forecast.points[0].mg_dl - 200) < 15


@pytest.mark.parametrize(("every", "least_min"), [(1, 10), (5, 15), (15, 15)])
def test_a_steady_fall_is_warned_of_before_it_is_a_low(every, least_min):
    fall = [130 - minute for minute in range(0, 76, every)]
    published = bedside().hover(0, 360 - every, 130, every).read(360, *fall, every=every).run()
    [warned_at, low_at] = (published.life(kind)[0][0] for kind in ("predicted_low", "low"))
    assert least_min <= low_at - warned_at <= 45


def test_a_level_trace_in_range_is_not_warned_of():
    assert bedside().hover(0, DAY, 95).run().life("predicted_low") == []


def test_on_average_a_bolus_lowers_the_forecast_and_a_meal_raises_it():
    def in_two_hours(kind=None, **fields):
        forecasts = []
        for now in (600, 700, 900, 1000):
            bed = treated(waving(bedside(), now), now)
            if kind:
                bed.send(now - 30, kind, **fields)
            forecasts.append(bed.run().forecasts[-1].points[-1].mg_dl)
        return np.mean(forecasts)

    assert in_two_hours("bolus", units=6) < in_two_hours() < in_two_hours("meal", carbs_g=60)


def test_a_forecast_reaches_two_hours_and_says_what_is_on_board():
    bed = bedside().hover(0, 60, 120).send(11, "bolus", units=4).send(21, "meal", carbs_g=50)
    forecasts = bed.run().forecasts
    assert [point.horizon_min for point in forecasts[0].points] == list(range(15, 121, 15))
    on_board = [(each.insulin_on_board_u, each.carbs_on_board_g) for each in forecasts]
    assert on_board[2] == (None, None) and on_board[3] == (pytest.approx(4, abs=0.01), None)
    assert 3 < on_board[-1][0] < 3.8 and 25 < on_board[-1][1] < on_board[5][1] <= 50


def test_p_low_soon_looks_less_far_ahead_than_the_alert():
    published = bedside().hover(0, 355, 130).read(360, *range(130, 54, -5)).run()
    warned_at = published.life("predicted_low")[0][0]
    chance = {published.minute(each.at): each.p_low_soon for each in published.forecasts}
    assert chance[warned_at] < 0.1 and chance[published.life("low")[0][0] - 5] > 0.3


def test_the_shipped_weights_run_compiled_and_give_what_their_graph_gives(rows):
    forecaster = shipped()[0]
    assert forecaster.compiled_layers is not None
    excess = rows.copy()
    excess[:, columns_of("excess")] = np.linspace(0, 0.2, len(rows))[:, None]
    for each in (rows, excess):
        points, *chances = forecaster.predict(each)
        by_graph, *chances_by_graph = forecaster.predict_by_graph(each)
        np.testing.assert_allclose(points[..., :3], by_graph[..., :3], 0, 5e-4)
        np.testing.assert_allclose(points[..., 3:], by_graph[..., 3:], 0, 2e-5)
        np.testing.assert_allclose(chances, chances_by_graph, 0, 2e-5)


def forecaster_of(network):
    source = forecaster_graph(network)
    return OnnxForecaster("own", open_graph(source), source, {}, 2)


def test_weights_of_any_size_run_compiled(rows):
    torch.manual_seed(0)
    network = ForecastNet(ForecastRecipe(units=5, hidden=(301, 7)))
    network.scaling.fit(rows[:, SCALED_COLUMNS])
    forecaster = forecaster_of(network)
    assert forecaster.compiled_layers is not None
    with torch.no_grad():
        points = network(torch.from_numpy(rows[:, SERVED_COLUMNS]))[0]
    np.testing.assert_allclose(forecaster.predict(rows).points[..., :3], points[..., :3], 0, 1e-3)


@pytest.mark.parametrize("constant", ["FALSE_WEIGHT", "LEAST_EFFECT", "SENSITIVITY_SPREAD"])
def test_a_graph_of_another_design_is_run_as_it_is_written(rows, monkeypatch, constant):
    shipped()[0].predict(rows)  # So that the kernels are compiled with the true constants.
    with monkeypatch.context() as patch:
        patch.setattr(design, constant, 1.05 * getattr(design, constant))
        forecaster = forecaster_of(load_forecast_net())
    assert forecaster.compiled_layers is None
    np.testing.assert_array_equal(forecaster.predict(rows)[0], forecaster.predict_by_graph(rows)[0])


def test_a_row_without_glucose_has_no_forecast_and_spoils_no_other(rows):
    spoilt = rows[:3].copy()
    spoilt[1] = np.nan
    points, _, warning = shipped()[0].predict(spoilt)
    assert np.isnan(points[1]).all() and np.isnan(warning[1])
    np.testing.assert_array_equal(points[::2], shipped()[0].predict(rows[:3]).points[::2])


def test_rows_that_are_too_short_are_refused(rows):
    with pytest.raises(ValueError, match="needs 152 columns"):
        shipped()[0].predict(rows[:, :100])
