"""Dylag's forecasters. Each continues [window, step] of scaled glucose, 5 minutes a step."""

from collections.abc import Callable
from typing import Final

import numpy as np
import torch
from hmmlearn.hmm import GaussianHMM
from torch import Tensor, nn
from torch.nn.functional import mse_loss

from glycostream_models.evaluation.method import Floats
from glycostream_models.studies.networks import EpochLimit, fit

WINDOW: Final = 132
AHEAD: Final = 12

_NEXT_STEP_STEPS: Final = 1000
_NEXT_HOUR_STEPS: Final = 250
_HMM_STATES: Final = 20
_HMM_WINDOWS: Final = 300
_HMM_ITERATIONS: Final = 20

Forecast = Callable[[Floats], Floats]


class StackedLstm(nn.Module):
    """Three layers of eight units.

    The study's output is the next level. Here it is the change to it: in so few training steps
    the network does not otherwise learn to beat the last value.
    """

    def __init__(self) -> None:
        super().__init__()
        self.lstm = nn.LSTM(1, 8, num_layers=3, batch_first=True)
        self.dense = nn.Linear(8, 1)

    def forward(self, windows: Tensor) -> Tensor:
        """Continue each window with the network's own predictions."""
        given, state, path = windows[..., None], None, []
        for _ in range(AHEAD):
            hidden, state = self.lstm(given, state)
            given = given[:, -1:] + self.dense(hidden[:, -1:])
            path.append(given[..., 0])
        return torch.cat(path, dim=1)

    @torch.no_grad()
    def forecast(self, windows: Floats) -> Floats:
        """As `forward`, for arrays."""
        return self(torch.tensor(windows)).numpy()

    @torch.no_grad()
    def forget_gates(self, window: Floats) -> Floats:
        """Give the mean forget gate [step, layer]: how much of its memory each layer keeps."""
        given, gates = torch.tensor(window)[:, None], []
        for weights in self.lstm.all_weights:
            layer = nn.LSTM(given.shape[1], 8)
            layer.load_state_dict(dict(zip(layer.state_dict(), weights, strict=True)))
            hidden = layer(given)[0]
            earlier = torch.cat([torch.zeros(1, 8), hidden[:-1]])
            summed = given @ weights[0].T + earlier @ weights[1].T + weights[2] + weights[3]
            gates.append(summed.chunk(4, dim=1)[1].sigmoid().mean(dim=1))
            given = hidden
        return torch.stack(gates, dim=1).numpy()


def fit_lstm(sequences: Floats, effort: float) -> StackedLstm:
    """Train on windows that are followed by their next hour.

    Learning every step's successor first gets further in few steps than the recursion alone.
    """
    network, cases = StackedLstm(), torch.tensor(sequences)

    def next_step_loss(batch: Tensor) -> Tensor:
        recent = cases[batch, -4 * AHEAD :, None]
        said = recent[:, :-1] + network.dense(network.lstm(recent[:, :-1])[0])
        return mse_loss(said[:, 3:], recent[:, 4:])  # The first steps only warm the state.

    def next_hour_loss(batch: Tensor) -> Tensor:
        return mse_loss(network(cases[batch, :WINDOW]), cases[batch, WINDOW:])

    stages = (next_step_loss, _NEXT_STEP_STEPS, 0.02), (next_hour_loss, _NEXT_HOUR_STEPS, 0.004)
    for loss_of, steps, rate in stages:
        schedule = EpochLimit(20, steps * effort, batch=32, learning_rate=rate, decays=True)
        fit(network, loss_of, torch.arange(len(cases)), schedule)
    return network


def fit_hmm(sequences: Floats, effort: float, seed: int) -> Forecast:
    """Fit a hidden Markov model, which forecasts the expected level from the Viterbi state."""
    some = np.random.default_rng(seed).permutation(sequences)[:_HMM_WINDOWS]
    model = GaussianHMM(
        _HMM_STATES,
        n_iter=max(1, round(_HMM_ITERATIONS * effort)),
        init_params="st",
        covars_prior=0.001,
        transmat_prior=1.01,  # So that a state seen once still leads somewhere.
        random_state=seed,
        implementation="scaling",
    )
    lowest, highest = np.quantile(some, [0.005, 0.995])
    model.means_ = np.linspace(lowest, highest, _HMM_STATES)[:, None]
    model.covars_ = np.full((_HMM_STATES, 1), 0.01)
    model.fit(some.reshape(-1, 1), [some.shape[1]] * len(some))
    powers = (np.linalg.matrix_power(model.transmat_, step + 1) for step in range(AHEAD))
    expected = np.hstack([power @ model.means_ for power in powers])

    def forecast(windows: Floats) -> Floats:
        viterbi = model.predict(windows.reshape(-1, 1), [WINDOW] * len(windows))
        return expected[viterbi[WINDOW - 1 :: WINDOW]]

    return forecast


def line(windows: Floats) -> Floats:
    """Extend the least-squares line through the last hour."""
    slope, level = np.polyfit(np.arange(1 - AHEAD, 1), windows[:, -AHEAD:].T, 1)
    return level[:, None] + slope[:, None] * np.arange(1, AHEAD + 1)


def last_value(windows: Floats) -> Floats:
    """Repeat the last reading."""
    return windows[:, -1:].repeat(AHEAD, axis=1)
