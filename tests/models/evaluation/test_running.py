from dataclasses import replace

import numpy as np
import pytest

from glycostream_models.evaluation import running
from glycostream_models.evaluation.method import NotApplicable, Prediction
from glycostream_models.evaluation.running import Plan, run
from tests.support.tracks import track_of

PLAN = Plan(methods=("rules",), folds=2)
TRACKS = [track_of(np.full(10, 100 + n), person=str(n // 2)) for n in range(8)]


@pytest.fixture
def folds_run(monkeypatch):
    folds = []

    def echo(fold):
        folds.append(fold)
        return {"Echo": [Prediction(low_score=track.mg_dl) for track in fold.test]}

    monkeypatch.setattr(running, "load_method", lambda name: echo)
    return folds


def echoed(results):
    return [prediction.low_score[0] for prediction in results.predictions["Echo"]]


def test_each_recording_is_predicted_by_a_fold_that_never_saw_its_person(folds_run, tmp_path):
    assert echoed(run(TRACKS, PLAN, tmp_path)) == list(range(100, 108))
    for fold in folds_run:
        assert not {track.person for track in fold.train} & {track.person for track in fold.test}


def test_a_second_run_repeats_only_the_fold_whose_checkpoint_is_damaged(folds_run, tmp_path):
    run(TRACKS, PLAN, tmp_path)
    checkpoint = tmp_path / "fold-2" / "rules.npz"
    checkpoint.write_bytes(checkpoint.read_bytes()[:300])

    assert echoed(run(TRACKS, PLAN, tmp_path)) == list(range(100, 108))
    assert [fold.folder.name for fold in folds_run] == ["fold-1", "fold-2", "fold-2"]


@pytest.mark.parametrize(
    ("tracks", "plan"),
    [
        (TRACKS, replace(PLAN, effort=0.5)),
        (TRACKS, replace(PLAN, seed=1)),
        ([replace(TRACKS[0], mg_dl=TRACKS[0].mg_dl + 1), *TRACKS[1:]], PLAN),
    ],
)
def test_checkpoints_of_other_data_or_settings_are_not_used(folds_run, tmp_path, tracks, plan):
    run(TRACKS, PLAN, tmp_path)
    run(tracks, plan, tmp_path)
    assert len(folds_run) == 4


def test_a_fold_that_cannot_run_is_named(monkeypatch, tmp_path):
    def fussy(fold):
        if fold.folder.name == "fold-2":
            raise NotApplicable("it needs more")
        return {}

    monkeypatch.setattr(running, "load_method", lambda name: fussy)
    assert run(TRACKS, PLAN, tmp_path).skipped == ["rules did not run in fold 2: it needs more"]
