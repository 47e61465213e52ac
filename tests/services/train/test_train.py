from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream_models import folder
from glycostream_models.serving import load_models, open_models
from glycostream_models.training import search
from glycostream_models.training.recipe import ForecastRecipe, Recipe, TrainingError
from glycostream_models.training.train import train_models
from tests.support.modelling import fixed_stay, shipped, ward_events, ward_tracks

BRIEF = Recipe(effort=0.01, folds=2, forecast=ForecastRecipe(batch_size=64))


def train(*arguments):
    return CliRunner().invoke(build_app("train"), ["train", *map(str, arguments)])


def write(path, events):
    path.write_text("".join(f"{event.model_dump_json()}\n" for event in events))
    return path


@pytest.fixture(scope="module")
def briefly_trained(tmp_path_factory):
    out = tmp_path_factory.mktemp("brief")
    train_models(ward_tracks(), out, BRIEF)
    return out


def test_the_command_writes_models_that_have_learnt_and_that_the_engine_serves(tmp_path):
    out = tmp_path / "new" / "models"
    result = train(write(tmp_path / "ward.jsonl", ward_events()), "--out", out, "--effort", 0.1)
    assert result.exit_code == 0, result.output
    assert "Night model: head: done" in result.stderr and "night risk: AUC" in result.stdout
    assert {path.name for path in out.iterdir()} == {folder.MANIFEST, *folder.FILES}
    figures = folder.read_folder(out).manifest.held_out
    assert figures["forecast"]["60"]["rmse"] < 0.9 * figures["forecast"]["60"]["last_value_rmse"]
    assert figures["night"]["auc"] > 0.6
    published = fixed_stay(load_models(out))
    assert not published.errors and len(published.explanations) == 3


def test_a_stopped_run_carries_on_to_the_same_bytes(briefly_trained, tmp_path):
    def stop_at_the_night(stage, done, steps):
        if stage.startswith("Night"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train_models(ward_tracks(), tmp_path, BRIEF, progress=stop_at_the_night)
    run_again = set()

    def note(stage, done, steps):
        if done < steps:
            run_again.add(stage.split()[0])

    train_models(ward_tracks(), tmp_path, BRIEF, progress=note)
    assert run_again == {"Night"}
    assert folder.read_folder(tmp_path) == folder.read_folder(briefly_trained)


def test_a_finished_run_is_reused(briefly_trained):
    stages = []
    train_models(
        ward_tracks(), briefly_trained, BRIEF, progress=lambda *stage: stages.append(stage)
    )
    assert not stages


def test_a_search_with_another_seed_rehearses_each_trial(briefly_trained, tmp_path, monkeypatch):
    monkeypatch.setitem(search.SEARCH_SPACE, "units", (4,))
    stages = set()
    recipe = replace(BRIEF, seed=1, search_trials=1)
    models = train_models(ward_tracks(), tmp_path, recipe, progress=lambda s, *_: stages.add(s))
    assert "Search trial 1, rehearsal 2 of 2: head" in stages
    assert models[0].name != open_models(briefly_trained)[0].name


def test_fine_tuning_starts_from_the_shipped_weights_and_moves_them(tmp_path):
    tuned, tuned_night = train_models(ward_tracks(), tmp_path, BRIEF, folder.SHIPPED)
    track = ward_tracks()[0]
    moved = tuned.predict(track.rows)[0] - shipped()[0].predict(track.rows)[0]
    assert 0 < np.abs(moved[..., 0]).mean() < 3
    nights = [night for track in ward_tracks() for night in track.nights]
    risks = [model.probabilities(nights) for model in (tuned_night, shipped()[1])]
    assert np.corrcoef(risks)[0, 1] > 0.9
    assert tuned.low_warnings == shipped()[0].low_warnings, "too few lows to choose others"
    assert tuned_night.threshold == shipped()[1].threshold
    trained_on = folder.read_folder(tmp_path).manifest.trained_on
    assert trained_on["people"] == {"simulated": 8}
    assert "azt1d" in trained_on["fine_tuned_from"]["people"]


def test_interpolated_readings_never_train_the_forecaster(tmp_path):
    tracks = [replace(track, interpolated=True) for track in ward_tracks()]
    with pytest.raises(TrainingError, match="not interpolated, readings: 0 of 2"):
        train_models(tracks, tmp_path, BRIEF)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ([], "too little data to train on"),
        (["--fine-tune", "--search", "2"], "cannot go with --fine-tune"),
        (["--from", "nowhere"], "cannot read nowhere"),
        (["--effort", "nan"], "--effort"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(tmp_path, options, cause):
    events = write(tmp_path / "few.jsonl", ward_events()[:200])
    result = train(events, "--out", tmp_path / "models", *options)
    assert result.exit_code == 2 and cause in result.stderr


def test_models_are_not_replaced_unasked(briefly_trained, tmp_path):
    result = train(write(tmp_path / "few.jsonl", ward_events()[:9]), "--out", briefly_trained)
    assert result.exit_code == 2 and "--force" in result.stderr
