import numpy as np
import pytest

from glycostream_models.folder import SENSITIVITIES
from glycostream_models.interface import Models
from glycostream_models.training import warnings
from glycostream_streams.timeline import entry_for
from tests.support.bedside import Bedside
from tests.support.modelling import shipped, ward_recordings, ward_tracks


def chances():
    forecaster = shipped()[0]
    return [(t.reading_at, t.mg_dl, forecaster.predict(t.rows).warning) for t in ward_tracks()]


@pytest.mark.parametrize(
    ("patient", "sensitivity"), list(zip((2, 6, 4), SENSITIVITIES, strict=True))
)
def test_training_counts_the_very_alerts_that_the_engine_opens(patient, sensitivity):
    bed = Bedside(Models(shipped()[0], None), sensitivity=sensitivity)
    bed.entries = [entry_for(event) for event in ward_recordings()[patient].events]
    opened = [
        int(alert.at.timestamp())
        for alert in bed.run().alerts
        if (alert.kind, alert.status) == ("predicted_low", "opened")
    ]
    rule = shipped()[0].low_warnings[sensitivity]
    assert opened and warnings.openings(*chances()[patient], rule).tolist() == opened


@pytest.mark.parametrize(
    ("opened_min", "warned", "in_time", "false"),
    [
        ([35], 0, 0, 1),
        ([40], 1, 1, 0),
        ([85], 1, 1, 0),
        ([86], 1, 0, 0),
        ([60, 95], 1, 1, 0),
        ([35, 95], 1, 0, 1),
        ([100], 0, 0, 0),
        ([150], 0, 0, 1),
    ],
)
def test_a_warning_counts_in_the_hour_before_a_low(opened_min, warned, in_time, false):
    mg_dl = np.array([100] * 20 + [60] * 4 + [100] * 24, np.float32)
    tally = warnings.tally(np.arange(48) * 300, mg_dl, 60 * np.array(opened_min))
    assert (tally.lows, tally.warned, tally.in_time, tally.false) == (1, warned, in_time, false)


def test_each_tuned_setting_warns_of_its_share_in_time():
    at, mg_dl, chance = warnings.end_to_end(chances())
    tallies = {
        name: warnings.tally(at, mg_dl, warnings.openings(at, mg_dl, chance, rule))
        for name, rule in warnings.tune(chances()).items()
    }
    for name in ("quiet", "default"):
        assert tallies[name].in_time >= warnings.lows_due_in_time(at, mg_dl, name) > 0
    assert tallies["quiet"].false <= tallies["default"].false <= tallies["sensitive"].false


@pytest.mark.parametrize(("every_s", "sensor"), [(60, 0), (300, 0), (900, 1)])
def test_the_share_due_in_time_is_that_of_the_sensor(every_s, sensor):
    mg_dl = np.array([100] * 20 + [60] * 20, np.float32)
    due = warnings.lows_due_in_time(np.arange(40) * every_s, mg_dl, "default")
    assert due == warnings.IN_TIME_SHARES["default"][sensor]
