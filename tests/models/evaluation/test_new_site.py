from dataclasses import replace

import numpy as np
import pytest

from glycostream_models.evaluation import night_figures
from glycostream_models.evaluation.method import Prediction
from glycostream_models.evaluation.running import Plan, TooFewPeople, run
from glycostream_models.evaluation.truth import Truth
from glycostream_models.night.columns import column_of
from tests.support.modelling import ward_tracks
from tests.support.tracks import track_of, wavy_tracks


def test_each_data_set_is_predicted_by_a_fold_that_never_saw_it(monkeypatch, tmp_path):
    def seen(fold):
        sets = sorted({track.dataset for track in fold.train})
        return {"Seen": [Prediction(summary=np.array(sets)) for _ in fold.test]}

    monkeypatch.setattr("glycostream_models.evaluation.running.load_method", lambda name: seen)
    tracks = [track_of([100] * 9, person=str(n), dataset=name) for n, name in enumerate("abcda")]
    results = run(tracks, Plan(("rules",), by_data_set=True), tmp_path)
    learnt_from = ["".join(each.summary) for each in results.predictions["Seen"]]
    assert learnt_from == ["bcd", "acd", "abd", "abc", "bcd"]
    assert results.plan.folds == 4


def test_one_data_set_cannot_be_left_out(tmp_path):
    with pytest.raises(TooFewPeople, match="everyone is of one, ward"):
        run(wavy_tracks(4, 1), Plan(("rules",), by_data_set=True), tmp_path)


def test_too_few_nights_to_learn_from_are_named(tmp_path):
    tracks = [replace(each, dataset=each.person) for each in ward_tracks()[:2]]
    [note] = run(tracks, Plan(("night",), by_data_set=True), tmp_path).skipped
    assert "people with a whole night: 1 of 3 needed" in note


def test_the_bias_after_many_lows_is_of_nights_whose_history_had_them():
    track = track_of(np.full(96 * 5, 60), every_min=15)
    for night, share in zip(track.nights, (0.1, 0.3, 0.6, 0.9), strict=False):
        night.row[column_of("history.low_nights")] = share
    said = Prediction(night=np.array([0.1, 0.1, 0.6, 0.8, 0.5]))
    figures = night_figures.night([(Truth(track), said)])(np.ones((1, 1)))
    assert figures["bias"] == pytest.approx([-0.6])
    assert figures["bias_after_many_lows"] == pytest.approx([-0.3])
