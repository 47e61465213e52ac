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
    return [(t.reading_at, t.mg_dl, forecaster.predict(t.rows)[1]) for t in ward_tracks()]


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
    ("opened_min", "warned", "false"),
    [(35, 0, 1), (40, 1, 0), (95, 1, 0), (100, 0, 0), (150, 0, 1)],
)
def test_a_warning_counts_in_the_hour_before_a_low(opened_min, warned, false):
    mg_dl = np.array([100] * 20 + [60] * 4 + [100] * 24, np.float32)
    tally = warnings.tally(np.arange(48) * 300, mg_dl, np.array([60 * opened_min]))
    assert (tally.lows, tally.warned, tally.false) == (1, warned, false)


def test_each_tuned_setting_warns_of_its_share():
    at, mg_dl, chance = warnings.end_to_end(chances())
    tallies = {
        name: warnings.tally(at, mg_dl, warnings.openings(at, mg_dl, chance, rule))
        for name, rule in warnings.tune(chances()).items()
    }
    for name in ("quiet", "default"):
        assert tallies[name].warned >= warnings.WARNED_SHARES[name] * tallies[name].lows > 0
    assert tallies["quiet"].false <= tallies["default"].false <= tallies["sensitive"].false
