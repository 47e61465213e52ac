"""Abdulwahab 2023: an LSTM of 50 units on the risk scale, fitted to one recording.

The first 70% of the recording trains, the next 10% validates and the last 20% is predicted. The
thesis states no window, horizon or epochs: here two hours of readings predict the next one.
"""

from typing import Final

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from glycostream_models.evaluation.method import (
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
    unsaid,
)
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.metrics.risk import from_risk_scale, to_risk_scale
from glycostream_models.studies.networks import EpochLimit, fit
from glycostream_models.studies.series import future, lagged
from glycostream_models.training.corpus import Track

RECORDINGS: Final = ("1002_0", "2001_0")  # Of the Shanghai data.

_HORIZON: Final = HORIZONS_MIN.index(15)
_LAGS_MIN: Final = np.arange(105, -1, -15)
_UNITS: Final = 50
_FEWEST_CASES: Final = 50
_MOST_STEPS: Final = 2000


class ReluLstm(nn.Module):
    """An LSTM with ReLU in place of tanh, which torch's own layer does not offer."""

    def __init__(self) -> None:
        super().__init__()
        self.gates = nn.Linear(1 + _UNITS, 4 * _UNITS)
        self.dense = nn.Linear(_UNITS, 1)

    def forward(self, windows: Tensor) -> Tensor:
        """Map [case, step] to the next value."""
        hidden = cell = windows.new_zeros(len(windows), _UNITS)
        for step in windows.split(1, dim=1):
            admit, keep, fresh, show = self.gates(torch.cat([step, hidden], dim=1)).chunk(4, dim=1)
            cell = keep.sigmoid() * cell + admit.sigmoid() * fresh.relu()
            hidden = show.sigmoid() * cell.relu()
        return self.dense(hidden)[:, 0]


def personal_lstm(fold: Fold) -> Predictions:
    """Fit and test on each of the two recordings, in the fold that holds it out."""
    if not any(_recording(track) for track in fold.train + fold.test):
        raise NotApplicable(f"it needs the Shanghai recordings {' or '.join(RECORDINGS)}")
    return {
        f"Abdulwahab {recording}": [
            _predict(track, fold) if _recording(track) == recording else Prediction()
            for track in fold.test
        ]
        for recording in RECORDINGS
    }


def _recording(track: Track) -> str | None:
    named = (recording for recording in RECORDINGS if track.patient_id.startswith(recording))
    return next(named, None) if track.dataset == "shanghai" else None


def _predict(track: Track, fold: Fold) -> Prediction:
    torch.manual_seed(fold.seed)
    readings = np.arange(len(track.reading_at))
    cases = np.column_stack([lagged(track, readings, _LAGS_MIN), future(track)[:, _HORIZON]])
    readings = readings[np.isfinite(cases).all(axis=1)]
    if len(readings) < _FEWEST_CASES:
        return Prediction()
    risk = to_risk_scale(cases[readings])
    trained, validated = int(0.7 * len(risk)), int(0.8 * len(risk))
    least, spread = risk[:trained].min(), np.ptp(risk[:trained])
    scaled = torch.tensor((risk - least) / spread, dtype=torch.float32)
    network = ReluLstm()

    def loss_of(part: Tensor) -> Tensor:
        return mse_loss(network(scaled[part, :-1]), scaled[part, -1])

    schedule = EpochLimit(100, _MOST_STEPS * fold.effort, batch=32, learning_rate=0.005)
    fit(network, loss_of, torch.arange(trained), schedule, torch.arange(trained, validated))
    forecast = unsaid(len(track.reading_at), len(HORIZONS_MIN))
    with torch.no_grad():
        said = network(scaled[validated:, :-1]).numpy()
    forecast[readings[validated:], _HORIZON] = from_risk_scale(said * spread + least)
    return Prediction(forecast)
