"""Rajagopal 2024: will glucose be under 70 in 60, 75 or 90 minutes, from four numbers?

Age, glucose, insulin and carbohydrate are read as a sequence of four steps by a layer of 64
units. The answer is the mean of 8 runs. The study used Shanghai's people with type 1 diabetes, so
where the data holds them, the method runs on them alone.
"""

from typing import Final

import numpy as np
import torch
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from glycostream_models.evaluation.method import (
    Floats,
    Fold,
    NotApplicable,
    Prediction,
    Predictions,
    unsaid,
)
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.studies.networks import EpochLimit, fit
from glycostream_models.studies.series import (
    Indices,
    doses_of,
    future,
    require_both_classes,
    spread_over,
    thinned,
    total_within,
)
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import LOW_MG_DL

_CELLS: Final = {"RNN": nn.RNN, "GRU": nn.GRU, "LSTM": nn.LSTM}
_HORIZONS: Final = [HORIZONS_MIN.index(minutes) for minutes in (60, 75, 90)]
_RUNS: Final = 8
_TRAINING_ROWS: Final = 8000  # As in the study.
_TEST_ROWS: Final = 15_000
_MOST_STEPS: Final = 500
_ROW_S: Final = 900  # A row of the study's data covers a quarter of an hour.


class _Network(nn.Module):
    def __init__(self, cell: str) -> None:
        super().__init__()
        self.recurrent = _CELLS[cell](1, 64, batch_first=True)
        self.dense = nn.Linear(64, 1)

    def forward(self, rows: Tensor) -> Tensor:
        return self.dense(self.recurrent(rows[..., None])[0][:, -1])[:, 0]


def recurrent_classifiers(fold: Fold) -> Predictions:
    """Fit each kind of cell for each horizon, and apply a rule that learns nothing beside them."""
    torch.manual_seed(fold.seed)
    train, test = (
        [track for track in side if _was_studied(track)] for side in (fold.train, fold.test)
    )
    if not train + test:
        train, test = fold.train, fold.test
    if not (train and test):
        raise NotApplicable("it needs Shanghai's people with type 1 on both sides of the fold")
    drawn, asked = thinned(train, _TRAINING_ROWS, fold.seed), thinned(test, _TEST_ROWS, fold.seed)
    real = np.concatenate(list(map(future, train, drawn)))
    for later in real.T[_HORIZONS]:
        require_both_classes(later[np.isfinite(later)] < LOW_MG_DL, "readings")
    unscaled = np.concatenate(list(map(_rows, [*train, *test], drawn + asked)))
    scaler = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler())
    scaled = scaler.fit(unscaled[: len(real)]).transform(unscaled)
    rows, test_rows = torch.tensor(scaled, dtype=torch.float32).tensor_split([len(real)])

    under_72 = unscaled[len(real) :, [1] * len(HORIZONS_MIN)] < 72
    answers = {"Reading under 72 on Rajagopal's rows": under_72.astype(np.float32)}
    for cell in _CELLS:
        p_low = answers[f"Rajagopal {cell}"] = unsaid(len(test_rows), len(HORIZONS_MIN))
        for horizon in _HORIZONS:
            known = np.isfinite(real[:, horizon])
            low = torch.tensor(real[known, horizon] < LOW_MG_DL, dtype=torch.float32)
            runs = [_run(cell, rows[known], low, test_rows, fold.effort) for _ in range(_RUNS)]
            p_low[:, horizon] = np.mean(runs, axis=0)

    predictions: Predictions = {}
    for name, p_low in answers.items():
        spread = spread_over([len(track.reading_at) for track in test], asked, p_low)
        said = dict(zip(map(id, test), spread, strict=True))
        predictions[name] = [Prediction(p_low=said.get(id(track))) for track in fold.test]
    return predictions


def _was_studied(track: Track) -> bool:
    return track.dataset == "shanghai" and track.person.startswith("1")


def _rows(track: Track, readings: Indices) -> Floats:
    at = track.reading_at[readings]
    insulin = total_within(*doses_of(track, "bolus"), at, _ROW_S)
    meal_at, grams = doses_of(track, "meal")
    carbs = total_within(meal_at, grams, at, _ROW_S)
    # The study puts the patient's mean meal where a row has none; here, the mean so far.
    eaten, meals = (total_within(meal_at, each, at, 2**32) for each in (grams, grams > 0))
    carbs = np.where(carbs > 0, carbs, eaten / meals.clip(min=1))
    age = np.full(len(at), np.nan if track.age_years is None else track.age_years)
    return np.column_stack([age, track.mg_dl[readings], insulin, carbs])


def _run(cell: str, rows: Tensor, low: Tensor, test_rows: Tensor, effort: float) -> Floats:
    network = _Network(cell)
    fit(
        network,
        lambda batch: binary_cross_entropy_with_logits(network(rows[batch]), low[batch]),
        torch.arange(len(rows)),
        EpochLimit(10, _MOST_STEPS * effort, batch=64, learning_rate=0.01, decays=True),
    )
    with torch.no_grad():
        return torch.cat([network(some) for some in test_rows.split(1024)]).sigmoid().numpy()
