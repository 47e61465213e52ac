"""Tziavaras 2024: four LSTMs with attention, on CGM and the ODEs' Rag, Rai and GLUT4.

The thesis gives its search space but not the winner. These settings are from that space. The
network is trained on each of five stratified splits of the training nights in turn.
"""

from collections.abc import Sequence
from typing import Final

import numpy as np
import torch
from sklearn.impute import KNNImputer
from sklearn.model_selection import StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, dropout

from glycostream_models.evaluation.method import Floats, Fold, Prediction, Predictions
from glycostream_models.metrics.classification import Flags, youden_threshold
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH
from glycostream_models.studies.networks import EpochLimit, fit
from glycostream_models.studies.series import Indices, require_both_classes, spread_over
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import LOW_MG_DL

NAME: Final = "Tziavaras"

_VARIANTS: Final = {
    NAME: (tuple(BRANCHES), True),
    f"{NAME}, CGM + Rai + Rag": (("cgm", "rai", "rag"), True),
    f"{NAME}, CGM + Rai": (("cgm", "rai"), True),
    f"{NAME}, CGM": (("cgm",), True),
    f"{NAME}, no attention": (tuple(BRANCHES), False),
}
_UNITS: Final = 32
_DROPOUT: Final = 0.4
_PASSES: Final = 500
_STRATIFIED_FOLDS: Final = 5
_MOST_STEPS: Final = 80  # A split.


class Network(nn.Module):
    """An LSTM and an attention layer for each input, then dropout and one dense unit."""

    def __init__(self, inputs: Sequence[str], attends: bool) -> None:
        super().__init__()
        self.inputs, self.attends = inputs, attends
        self.lstms = nn.ModuleList(nn.LSTM(1, _UNITS, batch_first=True) for _ in inputs)
        self.scores = nn.ModuleList(nn.Linear(_UNITS, 1) for _ in inputs)
        self.dense = nn.Linear(_UNITS * len(inputs), 1)
        for name, weight in self.lstms.named_parameters():  # As Keras starts them.
            if "weight_ih" in name:
                nn.init.xavier_normal_(weight)
            elif "weight_hh" in name:
                nn.init.orthogonal_(weight)
            else:
                nn.init.zeros_(weight)
                nn.init.constant_(weight[_UNITS : 2 * _UNITS], 0.5)

    def encode(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Give the joined contexts and the attention. Without attention, steps weigh alike."""
        contexts, attention = [], []
        for name, lstm, score in zip(self.inputs, self.lstms, self.scores, strict=True):
            states = lstm(rows[:, BRANCHES[name], None])[0]
            weights = (score(states).tanh() * self.attends).softmax(dim=1)
            contexts.append((weights * states).sum(dim=1))
            attention.append(weights[..., 0])
        return torch.cat(contexts, dim=1), torch.cat(attention, dim=1)

    def forward(self, rows: Tensor) -> Tensor:
        """Give each night's logit."""
        return self.dense(dropout(self.encode(rows)[0], _DROPOUT, self.training))[:, 0]


def hybrid_lstms(fold: Fold) -> Predictions:
    """Fit the model and its ablations, on nights with insulin data and no long gap."""
    torch.manual_seed(fold.seed)
    learnt, asked = ([_usable(track) for track in side] for side in (fold.train, fold.test))
    lowest = [track.night_lowest()[each] for track, each in zip(fold.train, learnt, strict=True)]
    positive = np.concatenate(lowest) < LOW_MG_DL
    require_both_classes(positive, "nights of insulin data")
    rows = _scaled(_series(fold.train, learnt), _series(fold.test, asked))
    sizes = [len(track.nights) for track in fold.test]

    predictions: Predictions = {}
    for name, (inputs, attends) in _VARIANTS.items():
        network = Network(inputs, attends)
        _fit_stratified(network, rows[: len(positive)], positive, fold)
        probability, uncertainty, attention = _monte_carlo(network, rows)
        threshold = youden_threshold(positive, probability[: len(positive)])
        risks, doubts, weights = (
            spread_over(sizes, asked, each[len(positive) :])
            for each in (probability, uncertainty, attention)
        )
        predictions[name] = [
            Prediction(
                night=risk,
                at_risk=risk >= threshold,
                uncertainty=doubt,
                attention=weight if name == NAME else None,
            )
            if track.has_pump
            else Prediction()
            for track, risk, doubt, weight in zip(fold.test, risks, doubts, weights, strict=True)
        ]
    return predictions


def _usable(track: Track) -> Indices:
    usable = [night.knows("insulin") and not night.long_gap for night in track.nights]
    return np.flatnonzero(np.array(usable, bool) & np.isfinite(track.night_lowest()))


def _series(tracks: Sequence[Track], chosen: Sequence[Indices]) -> Floats:
    nights = [track.nights[n] for track, each in zip(tracks, chosen, strict=True) for n in each]
    return np.array([night.row[:SERIES_WIDTH] for night in nights]).reshape(-1, SERIES_WIDTH)


def _scaled(learnt: Floats, asked: Floats) -> Tensor:
    """Give both as z-scores, gaps filled from the three nearest training nights."""
    scaled = []
    for steps in BRANCHES.values():
        scaler = make_pipeline(
            KNNImputer(n_neighbors=3, keep_empty_features=True), StandardScaler()
        )
        scaled.append(scaler.fit(learnt[:, steps]).transform(np.r_[learnt, asked][:, steps]))
    return torch.tensor(np.hstack(scaled), dtype=torch.float32)


def _fit_stratified(network: Network, rows: Tensor, positive: Flags, fold: Fold) -> None:
    labels = torch.tensor(positive, dtype=torch.float32)

    def loss_of(nights: Tensor) -> Tensor:
        return binary_cross_entropy_with_logits(network(rows[nights]), labels[nights])

    schedule = EpochLimit(20, _MOST_STEPS * fold.effort, batch=32, learning_rate=0.01, l2=1e-5)
    splits = StratifiedKFold(_STRATIFIED_FOLDS, shuffle=True, random_state=fold.seed)
    for train, validation in splits.split(rows, positive):
        fit(network, loss_of, torch.tensor(train), schedule, torch.tensor(validation))


@torch.no_grad()
def _monte_carlo(network: Network, rows: Tensor) -> tuple[Floats, Floats, Floats]:
    """Give the mean and the spread of the dropout passes, and the attention."""
    contexts, attention = map(torch.cat, zip(*map(network.encode, rows.split(64)), strict=True))
    kept = dropout(torch.ones(_PASSES, contexts.shape[1]), _DROPOUT)
    passes = ((kept * network.dense.weight) @ contexts.T + network.dense.bias).sigmoid().numpy()
    return passes.mean(axis=0), passes.std(axis=0), attention.numpy()
