import numpy as np

from glycostream_models.evaluation.method import Fold
from glycostream_models.studies.baselines import ar2, baselines
from tests.support.tracks import track_of


def test_ar2_gives_nightscouts_numbers():
    path = ar2(np.array([150.0]), np.array([170.0]), steps=6)
    assert path.round().tolist() == [[186, 198, 206, 212, 216, 218]]


def test_the_line_follows_the_last_quarter_hour_and_holds_after_a_gap():
    track = track_of([130, 120, 110, 100, *[np.nan] * 6, 90])
    [line] = baselines(Fold([], [track], None))["Straight line"]

    assert line.forecast[3].tolist() == [70, 40, *[39] * 6]
    assert line.forecast[4].tolist() == [90] * 8
    assert line.low_score.tolist() == [0, 0, 0, 1, 0]


def test_the_share_of_low_nights_leaves_out_tonight():
    mg_dl = np.full(4 * 288, 120.0)
    mg_dl[288 + 24] = 60  # 02:00 in the first night.
    [share] = baselines(Fold([], [track_of(mg_dl)], None))["Share of 14 nights with a low"]

    np.testing.assert_allclose(share.night, [np.nan, 1, 1 / 2, 1 / 3])
