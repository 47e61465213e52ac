from dataclasses import replace

import numpy as np
import pytest

from glycostream_models.forecast.features import PUMP_COLUMNS, columns_of
from glycostream_models.interface import Models
from glycostream_models.training.corpus import split_by_person
from glycostream_streams.timeline import entry_for
from tests.support.bedside import Bedside
from tests.support.modelling import shipped, ward_recordings, ward_tracks


def test_the_corpus_holds_what_the_models_are_given_live():
    forecaster, night_model = shipped()
    track, bed = ward_tracks()[1], Bedside(Models(forecaster, night_model))
    bed.entries = [entry_for(event) for event in ward_recordings()[1].events]
    published = bed.run()
    live = [forecast.points[-1].mg_dl for forecast in published.forecasts]
    assert live == pytest.approx(forecaster.predict(track.rows)[0][:, -1, 0], abs=0.051)
    live = [night.probability for night in published.nightly]
    assert live == [each.probability for each in night_model.assess(track.nights)]


def test_a_stalling_pump_changes_the_pump_inputs_alone():
    track = ward_tracks()[0]
    stalled = track.with_stalled_pump()
    changed = ~np.isclose(stalled.rows, track.rows, equal_nan=True).all(axis=0)
    assert (
        changed[columns_of("bolus", "insulin")].mean() > 0.9
        and not changed[: PUMP_COLUMNS.start].any()
    )
    assert [night.at for night in stalled.nights] == [night.at for night in track.nights]


def test_nobody_is_on_both_sides_of_a_split_and_everybody_is_tested_once():
    tracks = [replace(t, person=f"person-{n // 2}") for n, t in enumerate(ward_tracks())]
    folds = split_by_person(tracks, 3)
    for train, test in folds:
        assert test and not {t.person for t in train} & {t.person for t in test}
    tested = [track.patient_id for _, test in folds for track in test]
    assert sorted(tested) == [track.patient_id for track in tracks]
    with pytest.raises(ValueError, match="4 people into 5 folds"):
        split_by_person(tracks, 5)
