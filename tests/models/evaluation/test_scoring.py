import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from glycostream_models.evaluation.method import SERVED, Prediction
from glycostream_models.evaluation.running import Plan, Results
from glycostream_models.evaluation.scoring import TASKS, Scorer
from glycostream_models.studies.series import future
from tests.support.tracks import track_of, wavy_tracks


def score(task, tracks, predictions):
    return Scorer(Results(Plan(), tracks, predictions)).score(TASKS[task])


def values(figures):
    return {name: figure["value"] for name, figure in figures.items()}


def off_by(track, error, band=None):
    said = np.nan_to_num(future(track), nan=100) + error
    return Prediction(said, None if band is None else said[..., None] + np.array(band))


def test_rmse_is_pooled_over_readings_and_given_by_group():
    tracks = [
        track_of(np.full(306, 100), 5, "a", "north"),
        track_of(np.full(102, 100), 15, "b", "south", pump=True),
        track_of(np.full(300, 100), 5, "c", "south", interpolated=True),
    ]
    said = [off_by(track, error, (-5, 5)) for track, error in zip(tracks, (2, 10, 99), strict=True)]
    groups = score("forecast", tracks, {SERVED: said})["methods"][SERVED]

    assert {group: figures["rmse_30"]["value"] for group, figures in groups.items()} == {
        "all": pytest.approx(np.sqrt((300 * 2**2 + 100 * 10**2) / 400), abs=1e-4),
        "data set north": 2,
        "data set south": 10,
        "every 5 min": 2,
        "every 15 min": 10,
        "glucose only": 2,
        "with insulin or meals": 10,
    }
    assert groups["all"]["in_band_30"] == {"value": 0.75, "interval": None}


def test_intervals_resample_people_and_not_recordings():
    def width(people):
        tracks = [track_of(np.full(30, 100), person=str(n % people)) for n in range(60)]
        said = [off_by(track, 1 + n % 6) for n, track in enumerate(tracks)]
        figure = score("forecast", tracks, {SERVED: said})["methods"][SERVED]["all"]["rmse_30"]
        low, high = figure["interval"]
        assert low < figure["value"] < high
        return high - low

    assert width(people=6) > 2.5 * width(people=60)


def test_a_comparison_uses_only_the_cases_that_both_answer():
    tracks = [track_of(np.full(106, 100), person=str(n)) for n in range(6)]
    easy = np.arange(106)[:, None] < 50
    predictions = {
        SERVED: [off_by(track, np.where(easy, 1 + n, 20)) for n, track in enumerate(tracks)],
        "Picky": [off_by(track, np.where(easy, 2 + n, np.nan)) for n, track in enumerate(tracks)],
    }
    scored = score("forecast", tracks, predictions)

    assert scored["methods"][SERVED]["all"]["rmse_30"]["value"] > 10
    assert scored["methods"]["Picky"]["all"]["share_forecast"]["value"] == round(50 / 106, 4)
    [comparison] = scored["comparisons"]
    assert "share_forecast" not in comparison["groups"]["all"]
    low, high = comparison["groups"]["all"]["rmse_30"]["difference"]["interval"]
    assert -1 < low < high < -0.8


def test_warnings_are_counted_as_the_protocol_says():
    mg_dl, chance = np.full(289, 120.0), np.zeros(289, np.float32)
    mg_dl[50:53] = mg_dl[150:153] = 60
    chance[[46, 100, 220]] = 0.8, 0.6, 0.3  # 20 minutes before the first low; two false ones.
    rules = np.array([(open_at, 0.1, 300) for open_at in (0.7, 0.5, 0.2)])
    said = [Prediction(low_score=chance, low_rules=rules)]
    figures = values(score("predicted_low", [track_of(mg_dl)], {"X": said})["methods"]["X"]["all"])

    assert [figures[f"false_per_day_{s}"] for s in ("quiet", "default", "sensitive")] == [0, 1, 2]
    assert figures["warned_default"] == figures["warned_at_0.65"] == 0.5
    assert figures["in_time_default"] == figures["in_time_at_0.65"] == 0.5
    assert figures["median_lead_min_default"] == 20


def test_a_warning_10_minutes_ahead_is_not_in_time():
    mg_dl, score_at = np.full(100, 120.0), np.zeros(100, np.float32)
    mg_dl[50:53], score_at[48] = 60, 1
    said = [Prediction(low_score=score_at, low_rules=np.array([(0.5, 0.1, 300)]))]
    figures = values(score("predicted_low", [track_of(mg_dl)], {"X": said})["methods"]["X"]["all"])
    assert (figures["warned_default"], figures["in_time_default"]) == (1, 0)


def test_night_and_p_low_rankings_agree_with_scikit_learn():
    tracks, random = wavy_tracks(5, days=10), np.random.default_rng(0)
    said = [
        Prediction(
            night=np.r_[np.nan, random.random(len(track.nights) - 1)],
            p_low=(70 / track.mg_dl[:, None].repeat(8, axis=1)) ** 6 / 5,
        )
        for track in tracks
    ]
    night, p_low = (
        values(score(task, tracks, {"X": said})["methods"]["X"]["all"])
        for task in ("night", "low_at_horizon")
    )

    lowest = np.concatenate([track.night_lowest()[1:-1] for track in tracks])
    risk = np.concatenate([each.night[1:-1] for each in said])
    assert night["auc"] == pytest.approx(roc_auc_score(lowest < 70, risk), abs=1e-4)
    assert night["share_scored"] == pytest.approx(8 / 9, abs=1e-4)
    later = np.concatenate([future(track)[:-4, 3] for track in tracks])
    chance = np.concatenate([each.p_low[:-4, 3] for each in said])
    assert p_low["auc_60"] == pytest.approx(roc_auc_score(later < 70, chance), abs=1e-3)


def test_bondanis_predictions_are_kept_out_of_the_night_they_have_seen():
    mg_dl = np.full(1000, 120.0)
    mg_dl[316:319] = mg_dl[604:620] = 60  # A borderline low night, then a clear-cut one.
    flagged = np.array([False, True, False])
    predictions = {"Bondani SVM": [Prediction(night=flagged / 2, at_risk=flagged)]}

    assert score("night", [track_of(mg_dl)], predictions)["methods"] == {}
    hers = score("bondani_night", [track_of(mg_dl)], predictions)["methods"]["Bondani SVM"]["all"]
    assert (hers["f1"]["value"], hers["f1_borderline_left_out"]["value"]) == (0.6667, 1)
