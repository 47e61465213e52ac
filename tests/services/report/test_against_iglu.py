"""Holds the figures against iglu-python, on a made-up week and on real recordings."""

from datetime import datetime

import iglu_python as iglu
import numpy as np
import pandas as pd
import pytest
from pytest import approx

from glycostream.formats.files import ReadOptions, read_recordings
from glycostream.report.patient import PatientReport
from glycostream.report.trace import Trace
from tests.support.files import every
from tests.support.shared import shared_path

pytestmark = pytest.mark.filterwarnings("ignore:::iglu_python")


def made_up_week():
    chance, steps = np.random.default_rng(7), np.arange(7 * 288)
    waves = sum(np.sin(steps / period + chance.uniform(0, 6)) for period in (11, 19, 46))
    values = np.clip(145 + 48 * waves + chance.normal(0, 2, len(steps)), 40, 400).round()
    return every(5, values, datetime(2025, 1, 14, 0, 5))


def recorded(name):
    (recording,) = read_recordings([shared_path(name)], ReadOptions(needs_zone=False))
    readings = [event for event in recording.events if event.type == "glucose"]
    return [r.at.replace(tzinfo=None) for r in readings], [r.mg_dl for r in readings]


def both(times, values):
    frame = pd.DataFrame({"id": "p1", "time": pd.to_datetime(times), "gl": values})
    return PatientReport.of("p1", Trace.of(times, values)), frame


@pytest.fixture(
    scope="module",
    params=[
        None,
        "exports/dexcom/cgmquantify_test_file.csv",
        "data/shanghai/Shanghai_T1DM/1002_0_20210504.xls",
    ],
)
def pair(request):
    return both(*(recorded(request.param) if request.param else made_up_week()))


def test_figures_with_the_same_definition_agree(pair):
    ours, frame = pair
    for name, theirs in {
        "mean_mg_dl": iglu.mean_glu(frame),
        "sd_mg_dl": iglu.sd_glu(frame),
        "cv_pct": iglu.cv_glu(frame),
        "gmi_pct": iglu.gmi(frame),
        "lbgi": iglu.lbgi(frame),
        "hbgi": iglu.hbgi(frame),
        "grade": iglu.grade(frame),
        "very_low_pct": iglu.below_percent(frame, [54]),
        "below_pct": iglu.below_percent(frame, [70]),
        "in_range_pct": iglu.in_range_percent(frame, [[70, 180]]),
        "above_pct": iglu.above_percent(frame, [180]),
    }.items():
        assert getattr(ours, name) == approx(theirs.drop(columns="id").iloc[0, 0], abs=1e-6), name


def test_mage_is_near_the_one_that_iglu_finds_by_moving_averages(pair):
    ours, frame = pair
    assert ours.mage_mg_dl == approx(iglu.mage(frame, tz="UTC")["MAGE"][0], rel=0.05)


def test_episodes_agree_at_5_minute_sampling():
    ours, frame = both(*made_up_week())
    theirs = iglu.episode_calculation(frame, tz="UTC").set_index(["type", "level"])
    for kind, key in {
        "low": ("hypo", "lv1"),
        "very_low": ("hypo", "lv2"),
        "high": ("hyper", "lv1"),
        "very_high": ("hyper", "lv2"),
    }.items():
        lengths = [episode.duration_min for episode in ours.episodes[kind]]
        assert len(lengths) == theirs.loc[key, "total_episodes"] > 0
        assert np.mean(lengths) == approx(theirs.loc[key, "avg_ep_duration"])
