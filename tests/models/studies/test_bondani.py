import numpy as np
import pytest

from glycostream_models.evaluation.method import Fold
from glycostream_models.metrics.classification import auc
from glycostream_models.studies.bondani import informative_features, night_classifiers
from glycostream_models.studies.bondani_features import day_features
from glycostream_models.studies.bondani_nights import nights_of
from tests.support.tracks import track_of, wavy_tracks

BEDTIME = 23 * 12  # The first slot of the first night.


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([], "clear"),
        ([(40, 2, 60)], "clear"),
        ([(40, 3, 75)], "borderline clear"),
        ([(40, 3, 60)], "borderline low"),
        ([(40, 4, 60)], "low"),
        ([(40, 7, np.nan)], "excluded"),
        ([(40, 7, np.nan), (60, 4, 60)], "low"),
        ([(-100, 7, np.nan)], "excluded"),
        ([(-100, 6, np.nan)], "clear"),
        ([(-3, 1, 65)], "excluded"),
        ([(-3, 1, 75), (2, 4, 60)], "excluded"),
        ([(-3, 1, 75), (40, 4, 60)], "low"),
    ],
)
def test_her_night_and_its_exclusions(changes, expected):
    mg_dl = np.full(400, 120.0)
    for start, slots, value in changes:
        mg_dl[BEDTIME + start : BEDTIME + start + slots] = value
    nights = nights_of(track_of(mg_dl))

    kind = "borderline " * int(nights.borderline[0]) + ("low" if nights.positive[0] else "clear")
    assert (kind if nights.valid[0] else "excluded") == expected


def test_the_last_feature_is_last_nights_label_or_a_half():
    mg_dl = np.full(1000, 120.0)
    mg_dl[BEDTIME + 40 : BEDTIME + 44] = 60
    assert nights_of(track_of(mg_dl)).features[:3, 33].tolist() == [0.5, 1, 0]


def test_features_of_a_day_with_one_rise_and_one_fall():
    day = np.r_[np.linspace(100, 195, 96), np.linspace(200, 10, 96).clip(min=60)]
    day[-4:] = 60, 62, 64, 66
    [features] = day_features(day[None])

    assert len(features) == 33
    assert features[8:11].tolist() == [100, 140, 2]  # MAGE up, MAGE down, swings over 75.
    assert features[-2:].tolist() == pytest.approx([0.4, 66])


def test_selection_keeps_the_feature_that_tells_and_drops_the_one_that_does_not():
    positive = np.arange(40) < 20
    features = np.column_stack([positive + np.arange(40) % 4, np.arange(40) % 2])
    assert informative_features(features, positive).tolist() == [True, False]


def test_population_models_learn_and_personal_ones_predict_only_later_nights():
    [track] = wavy_tracks(1, days=70, first=9)
    predictions = night_classifiers(Fold(wavy_tracks(4, days=25), [track], None))

    nights = nights_of(track)
    valid = np.flatnonzero(nights.valid)
    for kind in ("logistic", "L1 logistic", "L2 logistic", "SVM", "boosted trees"):
        assert auc(nights.positive[valid], predictions[f"Bondani {kind}"][0].night[valid]) > 0.9
        said = np.flatnonzero(np.isfinite(predictions[f"Bondani personal {kind}"][0].night))
        assert said.tolist() == valid[2 * len(valid) // 3 :].tolist()
