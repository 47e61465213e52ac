from dataclasses import replace

import msgspec
import numpy as np
import pytest
from scipy.special import expit

from glycostream_models import folder
from glycostream_models.calibration import report
from glycostream_models.calibration.scores import ScoredTrack
from glycostream_models.calibration.site import CalibrationError, calibrate
from glycostream_models.training import labels
from tests.support.tracks import track_of

SHIPPED = folder.read_folder(folder.SHIPPED).manifest
START = msgspec.structs.replace(SHIPPED, night=folder.NightSettings(1.0, 0.0, 0.25, 0.15))


def person(number, nights=60, intercept=1.0):
    """Someone whose nights go low with the chance expit(logit + intercept), from 02:00 to 03:00.

    The warning score is far too small for the shipped rules, and rises before each low.
    """
    random = np.random.default_rng(number)
    logit = random.normal(-1, 1.2, nights + 1)
    mg_dl = np.full((nights + 1, 96), 120.0)
    mg_dl[1:][random.random(nights) < expit(logit[:nights] + intercept), 8:12] = 60
    track = track_of(mg_dl.ravel(), every_min=15, person=str(number))
    soon = labels.lowest_within(track.reading_at, track.mg_dl, track.reading_at, 1800) < 70
    return ScoredTrack(track, np.float32(0.011) * soon, logit)


@pytest.fixture(scope="module")
def site():
    return [person(number) for number in range(10)]


def values(figure):
    return figure["before"]["value"], figure["after"]["value"]


def test_a_site_with_more_lows_gets_its_own_intercept_and_threshold(site):
    found = calibrate(site, START, ["night"])
    night = found.manifest.night
    assert (night.slope, night.intercept) == pytest.approx((1, 1), abs=0.3)
    assert night.threshold == pytest.approx(0.5, abs=0.05)
    before, after = values(found.figures["night"]["bias"])
    assert before < -0.15 and abs(after) < 0.02
    assert found.figures["night"]["brier"]["change"]["interval"][1] < 0
    assert found.manifest.low_warnings == START.low_warnings
    assert report.cautions(found) == ["at_risk now flags fewer of the nights with a low"]


def test_thresholds_follow_the_sites_scores(site):
    found = calibrate(site, START, ["predicted_low"])
    assert values(found.figures["predicted_low"]["warned_default"]) == (0, 1)
    assert values(found.figures["predicted_low"]["false_per_day_default"]) == (0, 0)
    assert found.manifest.night == START.night
    shown = {label: cells for label, *cells in report.rows(found, "predicted_low")}
    assert shown["default: lows warned"][2] == "+100% (+100% to +100%)"
    assert shown["default: warned in time"][1] == "100% (100% to 100%)"


def test_nobody_is_judged_by_settings_that_they_helped_to_fit(site):
    """One person has most of the lows, and only rules fitted to them would warn of theirs."""
    loud = [each._replace(warning=each.warning * 80) for each in site[:4]]
    noisy = [each._replace(warning=np.maximum(each.warning, ripple(each))) for each in loud]
    found = calibrate([*noisy, person(99, nights=500)], START, ["predicted_low"])
    assert found.manifest.low_warnings["default"].open_at <= 0.011
    assert found.figures["predicted_low"]["warned_default"]["after"]["value"] < 0.5


def ripple(scored):
    """A score of 0.05 each noon, which a low threshold turns into a false alert."""
    return np.float32(0.05) * (np.arange(len(scored.warning)) % 96 == 48)


def test_a_part_with_too_little_data_is_kept_and_says_why(site):
    nights_only = [
        ScoredTrack(replace(each.track, interpolated=True), each.warning[:0], each.night_logit)
        for each in site
    ]
    found = calibrate(nights_only, START)
    assert found.manifest.low_warnings == START.low_warnings and found.manifest.night != START.night
    assert "not interpolated: 0 of 100 needed" in report.cautions(found)[0]


@pytest.mark.parametrize(
    ("scored", "cause"),
    [
        (list, "whole nights: 0 of 150 needed"),
        (lambda: [person(n, 200) for n in range(4)], "people with such a low: 4 of 5 needed"),
        (lambda: [person(n, intercept=-30) for n in range(6)], "nights with a low: 0 of 30 needed"),
        (lambda: [person(n, 15, 30) for n in range(6)], "nights without one: 0 of 30 needed"),
    ],
)
def test_too_little_data_is_refused_with_what_is_short(scored, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrate(scored(), START)
