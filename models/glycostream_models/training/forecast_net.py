"""The forecaster's network.

An LSTM reads the last 80 minutes, and two dense layers join its state with the whole row. A
second, small network learns only from readings near the low range, which are too few to steer
the first. The chance of a low soon is the mean of their two logits.
"""

from typing import Final

import torch
from torch import Tensor, nn

from glycostream_models.forecast.features import (
    COLUMNS,
    HIGHEST_MG_DL,
    HORIZONS_MIN,
    LOWEST_MG_DL,
    columns_of,
)
from glycostream_models.forecast.glucose import SEQUENCE_STEPS
from glycostream_models.training.labels import HIGH_MG_DL, LOW_MG_DL
from glycostream_models.training.layers import Standardise, exact
from glycostream_models.training.recipe import ForecastRecipe

# Both networks learn `labels.low_soon`, which is served, and the chance of any reading under 70
# within each of these times. The small one also learns how far glucose falls within them.
LOW_WITHIN_MIN: Final = (15, 20, 30, 60)
LOW_LOGITS: Final = 1 + len(LOW_WITHIN_MIN)
# The small network sees no higher reading in training, and has no say there.
NEAR_LOW_MG_DL: Final = 135.0

# The usual size of a change over each horizon, so that all outputs are of order 1.
CHANGE_MG_DL: Final = torch.tensor([3.6 * minutes**0.55 for minutes in HORIZONS_MIN])

_RARE: Final = 4.0  # Taken off the logit of a low, so that training starts near its real rate.
_PER_HORIZON: Final = 5  # The change, the band's two widths, and the odds of low and of high.
_BLOCKS: Final = ("hour", "hours", "day", "history", "alike", "meals", "insulin")
_FLAGGED: Final = [
    *(columns_of(block).start for block in _BLOCKS),
    *(COLUMNS.index(f"trace.change_{ago}") for ago in (0, 5, 10)),
]
_FLAT_WIDTH: Final = len(COLUMNS) + len(_FLAGGED)
_SEQUENCE: Final = [
    COLUMNS.index(name)
    for ago in reversed(range(0, 10 * SEQUENCE_STEPS, 10))
    for name in (
        *(f"trace.change_{ago + 5}", f"trace.change_{ago}", f"trace.level_{ago}"),
        *(f"rag.{ago}", f"rai.{ago}", f"glut4.{ago}"),
    )
]
_NEAR_LOW_BLOCKS: Final = ("now.", "nearing.", "clock.", "hour.", "trace.since_")
_NEAR_LOW_NAMES: Final = (
    *(".noise", ".low", ".under_70", "change_rms", "echo_5", "echo_10", "echo_15"),
    *(f".change_{ago}" for ago in range(0, 40, 5)),
    *("hours.min", "history.mean", ".turn_15", ".ahead_30", ".last_hour", ".age"),
)
_NEAR_LOW_INPUTS: Final = [
    place
    for place, name in enumerate(COLUMNS)
    if name.startswith(_NEAR_LOW_BLOCKS) or name.endswith(_NEAR_LOW_NAMES)
]


class Trunk(nn.Module):
    """Scaled rows in; everything that `unpack` names out."""

    def __init__(self, recipe: ForecastRecipe) -> None:
        super().__init__()
        self.lstm = nn.LSTM(len(_SEQUENCE) // SEQUENCE_STEPS, recipe.units, batch_first=True)
        self.first = nn.Linear(recipe.units + _FLAT_WIDTH, recipe.hidden[0])
        self.second = nn.Linear(*recipe.hidden)
        self.out = nn.Linear(recipe.hidden[1], _PER_HORIZON * len(HORIZONS_MIN) + LOW_LOGITS)

    def forward(self, flat: Tensor, dropout: Tensor | None = None) -> Tensor:
        sequence = flat[:, _SEQUENCE].reshape(-1, SEQUENCE_STEPS, self.lstm.input_size)
        state = self.lstm(sequence)[1][0][0]
        hidden = nn.functional.silu(self.first(torch.cat([state, flat.to(state.dtype)], dim=1)))
        if dropout is not None:
            hidden = hidden * dropout.to(hidden.dtype)
        return exact(self.out, nn.functional.silu(self.second(hidden)))


class NearLow(nn.Module):
    """Scaled rows in; the logits of a low, and the scaled falls, out."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(len(_NEAR_LOW_INPUTS), 64),
            nn.SiLU(),
            nn.Linear(64, 32),
            nn.SiLU(),
            nn.Linear(32, LOW_LOGITS + len(LOW_WITHIN_MIN)),
        )

    def forward(self, flat: Tensor) -> tuple[Tensor, Tensor]:
        outputs = self.layers(flat[:, _NEAR_LOW_INPUTS])
        return outputs[:, :LOW_LOGITS] - _RARE, outputs[:, LOW_LOGITS:]


class ForecastNet(nn.Module):
    """Rows in; points [row, horizon, POINT_FIELDS] and the chance of a low soon out."""

    def __init__(self, recipe: ForecastRecipe) -> None:
        super().__init__()
        self.scaling = Standardise(len(COLUMNS))
        self.trunk = Trunk(recipe)
        self.near_low = NearLow()

    def prepare(self, rows: Tensor) -> Tensor:
        """Give the scaled rows, and flags for what is unknown."""
        return torch.cat([self.scaling(rows), rows[:, _FLAGGED].isnan().float()], dim=1)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        flat, mg_dl = self.prepare(rows), rows[:, :1]
        *changes, ranges, low = unpack(self.trunk(flat))
        mean, p10, p90 = (
            (mg_dl + change * CHANGE_MG_DL).clamp(LOWEST_MG_DL, HIGHEST_MG_DL) for change in changes
        )
        chances = ranges.softmax(dim=2)
        p_low = _agree(chances[:, :, 0], p10 < LOW_MG_DL, p90 < LOW_MG_DL)
        p_high = _agree(chances[:, :, 2], p90 > HIGH_MG_DL, p10 > HIGH_MG_DL)
        both = (low[:, 0] + self.near_low(flat)[0][:, 0]) / 2
        low_soon = torch.where(rows[:, 0] < NEAR_LOW_MG_DL, both, low[:, 0]).sigmoid()
        return torch.stack([mean, p10, p90, p_low, p_high], dim=2), low_soon


def unpack(outputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Give the scaled change, its p10 and p90, the logits [row, horizon, (low, in range, high)],
    and the logits of a low."""
    change, below, above, low, high, soon = outputs.split(
        [len(HORIZONS_MIN)] * _PER_HORIZON + [LOW_LOGITS], dim=1
    )
    ranges = torch.stack([low - _RARE, torch.zeros_like(low), high], dim=2)
    softplus = nn.functional.softplus
    return change, change - softplus(below), change + softplus(above), ranges, soon - _RARE


def _agree(chance: Tensor, band_reaches: Tensor, band_is_past: Tensor) -> Tensor:
    """Hold the chance of passing a limit to what the 10-90% band says about that limit."""
    least = torch.where(band_is_past, 0.9, torch.where(band_reaches, 0.1, 0.0))
    most = torch.where(band_is_past, 1.0, torch.where(band_reaches, 0.9, 0.1))
    return torch.minimum(torch.maximum(chance, least), most)
