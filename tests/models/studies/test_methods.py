from dataclasses import replace

import numpy as np
import pytest

from glycostream_models.evaluation.catalogue import load_method
from glycostream_models.evaluation.method import Fold, NotApplicable
from glycostream_models.metrics.classification import auc
from glycostream_models.studies.series import future
from tests.support.tracks import track_of, wavy_glucose, wavy_tracks


def run(name, train, test, effort):
    return load_method(name)(Fold(train, test, folder=None, effort=effort))


def rmse(track, forecast, horizon):
    return np.sqrt(np.nanmean((forecast - future(track))[:, horizon] ** 2))


def night_auc(track, prediction):
    lowest = track.night_lowest()
    known = np.isfinite(lowest + prediction.night)
    return auc(lowest[known] < 70, prediction.night[known])


@pytest.mark.parametrize("name", ["lightgbm", "rules", "dylag", "rajagopal"])
def test_nothing_later_changes_what_was_said(name):
    [track] = wavy_tracks(1, days=4, first=9, pump=True)
    cut = np.searchsorted(track.reading_at, track.nights[2].at, "right")
    doses = track.doses.copy()
    doses["amount"][doses["at"] > track.nights[2].at] = 30
    other = replace(track, mg_dl=np.r_[track.mg_dl[:cut], track.mg_dl[cut:] + 90], doses=doses)

    predictions = run(name, wavy_tracks(4, days=5, pump=True), [track, other], effort=0.01)

    compared = 0
    for first, second in predictions.values():
        for field, end in {"forecast": cut, "p_low": cut, "low_score": cut, "night": 3}.items():
            if (said := getattr(first, field)) is not None:
                np.testing.assert_allclose(said[:end], getattr(second, field)[:end], rtol=1e-4)
                compared += np.isfinite(said[:end]).sum()
    assert compared > 100


def test_the_peer_learns_all_three_tasks():
    [track] = wavy_tracks(1, days=12, first=9)
    [said] = run("lightgbm", wavy_tracks(6, days=16), [track], effort=0.2)["LightGBM"]

    assert rmse(track, said.forecast, 3) < rmse(track, track.mg_dl[:, None], 3) / 2
    assert auc(future(track)[:, 0] < 70, said.low_score) > 0.95
    assert night_auc(track, said) > 0.9


def test_the_peer_still_forecasts_where_nobody_goes_low():
    high = [track_of(wavy_glucose(3, 15, seed) + 100, 15, f"p{seed}") for seed in range(3)]
    [said] = run("lightgbm", high[:2], high[2:], effort=0.01)["LightGBM"]

    assert np.isfinite(said.forecast).all()
    assert said.low_score is None and said.night is None


def test_tziavaras_learns_and_leaves_out_people_without_insulin_data():
    test = [*wavy_tracks(1, days=12, first=9, pump=True), *wavy_tracks(1, days=3, first=8)]
    predictions = run("tziavaras", wavy_tracks(3, days=12, pump=True), test, effort=0.025)

    said, no_pump = predictions["Tziavaras, CGM"]
    assert night_auc(test[0], said) > 0.7
    assert np.nanmin(said.uncertainty) > 0
    assert no_pump.night is None
    attention = predictions["Tziavaras"][0].attention[1]
    assert attention.sum() == pytest.approx(4) and np.ptp(attention[:288]) > 0


def test_abdulwahab_predicts_only_the_last_fifth_of_her_recording():
    track = track_of(wavy_glucose(6, 15, 0), 15, "1002_0_20210504", "shanghai")
    [said] = run("abdulwahab", [], [track], effort=0.1)["Abdulwahab 1002_0"]

    assert np.flatnonzero(np.isfinite(said.forecast[:, 0]))[0] >= 0.79 * len(track.mg_dl)
    assert rmse(track, said.forecast, 0) < track.mg_dl.std() / 3


@pytest.mark.parametrize(
    ("name", "need"),
    [
        ("tziavaras", "insulin data"),
        ("bondani", "with a low"),
        ("rajagopal", "with a low"),
        ("abdulwahab", "Shanghai"),
        ("dylag", "over a day"),
    ],
)
def test_a_method_says_what_the_data_lacks(name, need):
    flat = [track_of(np.full(200, 120), person=person) for person in "abc"]
    with pytest.raises(NotApplicable, match=need):
        run(name, flat[:2], flat[2:], effort=0.01)
