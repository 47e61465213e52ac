"""Dylag 2022: the next hour from 11 hours of glucose, each step fed back in for the next.

The study formed cohorts from HbA1c and income. These data hold neither, so cohorts come from the
mean and spread of a recording's first day, and windows that end in that day are left out.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np
import torch
from sklearn.mixture import GaussianMixture

from glycostream_models.evaluation.method import (
    Floats,
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
    unsaid,
)
from glycostream_models.studies import dylag_models
from glycostream_models.studies.dylag_models import AHEAD, WINDOW, Forecast, fit_lstm
from glycostream_models.studies.series import DAY_S, HORIZONS_S, Indices, lagged, thinned
from glycostream_models.training.corpus import Track

LSTM: Final = "Dylag LSTM"

_STEPS_AT_HORIZONS: Final = HORIZONS_S[HORIZONS_S <= 300 * AHEAD] // 300 - 1
_CENTRE_MG_DL: Final = 150.0
_SPREAD_MG_DL: Final = 60.0
_COHORTS: Final = 3
_TRAINING_WINDOWS: Final = 60_000
_TEST_WINDOWS: Final = 15_000


def recursive_forecasts(fold: Fold) -> Predictions:
    """Fit the LSTM to everyone and to each cohort, and the simpler models beside it."""
    torch.manual_seed(fold.seed)
    drawn = _windows(fold.train, WINDOW + AHEAD, _TRAINING_WINDOWS, fold.seed)
    learnt = [
        (track, each) for track, (_, each) in zip(fold.train, drawn, strict=True) if len(each)
    ]
    if len(learnt) < _COHORTS:
        raise NotApplicable(f"it needs {_COHORTS} recordings of over a day, to learn from")
    everyone = np.concatenate([sequences for _, sequences in learnt])
    general = fit_lstm(everyone, fold.effort)

    mixture = GaussianMixture(_COHORTS, max_iter=200, n_init=20, random_state=fold.seed)
    cohorts = mixture.fit_predict([_first_day(track) for track, _ in learnt])
    by_cohort = {
        cohort: fit_lstm(
            np.concatenate([learnt[place][1] for place in np.flatnonzero(cohorts == cohort)]),
            fold.effort,
        )
        for cohort in np.unique(cohorts)
    }
    markov = dylag_models.fit_hmm(everyone, fold.effort, fold.seed)

    predictions: Predictions = {}
    asked = _windows(fold.test, WINDOW, _TEST_WINDOWS, fold.seed)
    for track, (readings, windows) in zip(fold.test, asked, strict=True):
        own = by_cohort.get(mixture.predict([_first_day(track)])[0], general)
        for name, forecast in {
            LSTM: general.forecast,
            f"{LSTM}, by cohort": own.forecast,
            "Dylag HMM": markov,
            "Dylag line": dylag_models.line,
            "Dylag last value": dylag_models.last_value,
        }.items():
            predictions.setdefault(name, []).append(_predict(track, readings, windows, forecast))
        if len(windows):
            window = windows[np.ptp(windows, axis=1).argmax()]
            predictions[LSTM][-1].forget_gates = np.column_stack(
                [window * _SPREAD_MG_DL + _CENTRE_MG_DL, general.forget_gates(window)]
            )
    return predictions


def _windows(
    tracks: Sequence[Track], steps: int, most: int, seed: int
) -> list[tuple[Indices, Floats]]:
    """Draw scaled windows without a gap, each with the reading that ends it."""
    drawn = []
    for track, readings in zip(tracks, thinned(tracks, most, seed), strict=True):
        mg_dl = lagged(track, readings, 5 * np.arange(steps)[::-1])
        whole = np.isfinite(mg_dl).all(axis=1)
        whole &= track.reading_at[readings] >= track.reading_at[0] + DAY_S
        drawn.append((readings[whole], (mg_dl[whole] - _CENTRE_MG_DL) / _SPREAD_MG_DL))
    return drawn


def _first_day(track: Track) -> list[float]:
    day = track.mg_dl[track.reading_at < track.reading_at[0] + DAY_S]
    return [float(day.mean()), float(day.std())]


def _predict(track: Track, readings: Indices, windows: Floats, forecast: Forecast) -> Prediction:
    if not len(readings):
        return Prediction()
    mg_dl = unsaid(len(track.reading_at), len(HORIZONS_S))
    path = forecast(windows)[:, _STEPS_AT_HORIZONS]
    mg_dl[readings, : path.shape[1]] = path * _SPREAD_MG_DL + _CENTRE_MG_DL
    return Prediction(mg_dl)
