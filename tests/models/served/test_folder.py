import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import torch

from glycostream_models import folder
from glycostream_models.forecast.features import SERVED_COLUMNS
from glycostream_models.serving import ModelError, load_models
from glycostream_models.training import export
from tests.support.modelling import fixed_stay, ward_tracks

FROZEN = Path(__file__).parents[2] / "fixtures" / "formats" / "models-v1"


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(FROZEN, tmp_path / "models")


def edit(copy, change):
    manifest = json.loads((copy / folder.MANIFEST).read_text())
    change(manifest)
    (copy / folder.MANIFEST).write_text(json.dumps(manifest))


@pytest.mark.parametrize(("name", "reach_min"), [("models-v1", 90), ("models-v2", 120)])
def test_a_folder_of_each_format_opens_and_gives_the_answers_it_gave_then(name, reach_min):
    """Hospitals keep what they trained. If an input changes, the old one must still be built."""
    published = fixed_stay(load_models(FROZEN.parent / name))
    assert published.forecasts[0].points[-1].horizon_min == reach_min
    then = json.loads((FROZEN.parent / name / "answers.json").read_text())
    last_points = [forecast.points[-1].mg_dl for forecast in published.forecasts[::50]]
    assert last_points == pytest.approx(then["mg_dl"], abs=0.11)
    probabilities = [night.probability for night in published.nightly]
    assert probabilities == pytest.approx(then["probability"], abs=2e-4)
    assert [published.forecasts[0].model, published.nightly[0].model] == then["names"]


def test_a_folder_of_format_1_can_be_fine_tuned():
    stored = folder.read_folder(FROZEN)
    assert export.forecast_net(stored).trunk.lstm.hidden_size == 4
    assert export.night_net(stored).head.hidden.out_features == 4


def test_fine_tuning_format_1_starts_from_what_it_forecast_without_pump_data():
    rows = ward_tracks()[0].without_pump().rows[::7]
    then = load_models(FROZEN).forecaster.predict(rows)
    with torch.no_grad():
        network = export.forecast_net(folder.read_folder(FROZEN))
        points, low_soon, _ = network(torch.from_numpy(rows[:, SERVED_COLUMNS]))
    np.testing.assert_allclose(points[:, :6], then.points, atol=0.01)
    np.testing.assert_allclose(low_soon, then.low_soon, atol=1e-4)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m["inputs"].update(forecast_columns="9:abc"), "take other inputs"),
        (lambda m: m["inputs"].update(night_columns="9:abc"), "take other inputs"),
        (lambda m: m["inputs"].update(horizons_min=[30]), "take other inputs"),
        (lambda m: m["inputs"].update(revision=0), "take other inputs"),
        (lambda m: m.update(format=3, inputs="new"), "from a later release"),
        (lambda m: m.update(format=2), "take other inputs"),
        (lambda m: m.update(format=0), "not a model manifest"),
        (lambda m: m["low_warnings"].pop("quiet"), "no low_warnings for quiet"),
        (lambda m: m["low_warnings"]["default"].update(open_at=7), "open_at"),
        (lambda m: m["low_warnings"]["default"].update(clear_under=1), "clear_under"),
        (lambda m: m.pop("night"), "not a model manifest"),
    ],
)
def test_a_manifest_that_does_not_fit_is_refused(copy, change, cause):
    edit(copy, change)
    with pytest.raises(ModelError, match=cause):
        load_models(copy)


@pytest.mark.parametrize("name", [*folder.FILES, folder.MANIFEST])
def test_a_cut_or_absent_file_is_named(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:100])
    with pytest.raises(ModelError, match=name):
        load_models(copy)
    (copy / name).unlink()
    with pytest.raises(ModelError, match=f"cannot read .*{name}"):
        load_models(copy)


def test_a_graph_of_another_shape_is_refused_on_loading(copy):
    shutil.copy(copy / folder.NIGHT_ENCODER, copy / folder.FORECASTER)
    edit(copy, lambda m: m["sha256"].update({folder.FORECASTER: m["sha256"][folder.NIGHT_ENCODER]}))
    with pytest.raises(ModelError, match="cannot be run"):
        load_models(copy)


def test_a_changed_threshold_changes_the_name_in_the_outputs(copy):
    edit(copy, lambda m: m["night"].update(threshold=0.9))
    before, after = load_models(FROZEN), load_models(copy)
    assert after.night.threshold == 0.9 and after.night.name != before.night.name
    assert after.forecaster.name == before.forecaster.name


def test_the_shipped_weights_are_under_10_mb():
    assert 0 < sum(path.stat().st_size for path in folder.SHIPPED.iterdir()) < 10e6


def test_serving_imports_no_training_library():
    program = """
import sys
from glycostream_models.serving import load_models
from tests.support.bedside import Bedside
published = Bedside(load_models()).send(0, "bolus", units=2).hover(600, 845, 120).run()
assert published.forecasts and published.explanations
print([name for name in ("torch", "onnx", "sklearn", "lightgbm") if name in sys.modules])
"""
    root = Path(__file__).parents[3]
    assert subprocess.check_output([sys.executable, "-c", program], cwd=root, text=True) == "[]\n"
