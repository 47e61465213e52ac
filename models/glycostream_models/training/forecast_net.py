"""The forecaster's network: an LSTM over two hours, and a head that also takes the whole row."""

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

# The chance of a reading under 70 within each of these times is learnt; one of them is served.
LOW_WITHIN_MIN: Final = (15, 30, 45, 60, 20, 30, 60)
SERVED_LOW: Final = LOW_WITHIN_MIN.index(30)

# The usual size of a change over each horizon, so that all outputs are of order 1.
CHANGE_MG_DL: Final = torch.tensor([3.6 * minutes**0.55 for minutes in HORIZONS_MIN])

_PER_HORIZON: Final = 5  # The change, the band's two widths, and the odds of low and of high.
_TRACE: Final = columns_of("trace").start
_LEVELS: Final = slice(_TRACE + 2 * SEQUENCE_STEPS, _TRACE + 3 * SEQUENCE_STEPS)
_BLOCK_STARTS: Final = [
    columns_of(block).start
    for block in ("hour", "hours", "day", "history", "alike", "meals", "insulin")
]
_FLAGGED: Final = [*_BLOCK_STARTS, *range(_LEVELS.start - 3, _LEVELS.start)]


class Member(nn.Module):
    """One network of the ensemble."""

    def __init__(self, units: int, hidden: tuple[int, int]) -> None:
        super().__init__()
        self.lstm = nn.LSTM(7, units, batch_first=True)
        self.body = nn.Sequential(
            nn.Linear(units + len(COLUMNS) + len(_FLAGGED), hidden[0]),
            nn.SiLU(),
            nn.Linear(*hidden),
            nn.SiLU(),
        )
        self.out = nn.Linear(hidden[1], _PER_HORIZON * len(HORIZONS_MIN) + len(LOW_WITHIN_MIN))

    def forward(self, sequence: Tensor, flat: Tensor) -> Tensor:
        state = self.lstm(sequence)[1][0][0]
        return exact(self.out, self.body(torch.cat([state, flat.to(state.dtype)], dim=1)))


class ForecastNet(nn.Module):
    """Rows in; the points of the contract and the chance of a low soon out."""

    def __init__(self, members: int, units: int, hidden: tuple[int, int]) -> None:
        super().__init__()
        self.standardise = Standardise(len(COLUMNS))
        self.members = nn.ModuleList(Member(units, hidden) for _ in range(members))

    def prepare(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Give a member's two inputs."""
        scores = self.standardise(rows)
        changes = scores[:, _TRACE : _LEVELS.start].reshape(-1, SEQUENCE_STEPS, 2)
        channels = [scores[:, _LEVELS], torch.isnan(rows[:, _LEVELS]).float()]
        channels += [scores[:, columns_of(effect)] for effect in ("rag", "rai", "glut4")]
        sequence = torch.cat([changes, torch.stack(channels, dim=2)], dim=2)
        return sequence, torch.cat([scores, torch.isnan(rows[:, _FLAGGED]).float()], dim=1)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        inputs = self.prepare(rows)
        outputs = self.members[0](*inputs)
        for member in self.members[1:]:
            outputs = outputs + member(*inputs)
        return publish(outputs / len(self.members), rows[:, :1])


def unpack(outputs: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor, Tensor]:
    """Give the scaled change, its p10 and p90, the logits of (low, in range, high), and the
    logits of a low soon."""
    horizons = len(HORIZONS_MIN)
    change, below, above, low, high, soon = outputs.split(
        [horizons] * _PER_HORIZON + [len(LOW_WITHIN_MIN)], dim=1
    )
    ranges = torch.stack([low - 4, torch.zeros_like(low), high], dim=1)
    softplus = nn.functional.softplus
    return change, change - softplus(below), change + softplus(above), ranges, soon - 4


def publish(outputs: Tensor, mg_dl: Tensor) -> tuple[Tensor, Tensor]:
    """Turn a network's outputs into points [row, horizon, POINT_FIELDS] and the chance of a low."""
    *changes, ranges, soon = unpack(outputs)
    mean, p10, p90 = (
        (mg_dl + change * CHANGE_MG_DL).clamp(LOWEST_MG_DL, HIGHEST_MG_DL) for change in changes
    )
    chances = ranges.softmax(dim=1)
    p_low = _agree(chances[:, 0], p10 < LOW_MG_DL, p90 < LOW_MG_DL)
    p_high = _agree(chances[:, 2], p90 > HIGH_MG_DL, p10 > HIGH_MG_DL)
    return torch.stack([mean, p10, p90, p_low, p_high], dim=2), soon[:, SERVED_LOW].sigmoid()


def _agree(chance: Tensor, band_reaches: Tensor, band_is_past: Tensor) -> Tensor:
    """Hold the chance of passing a limit to what the 10-90% band says about that limit."""
    least = torch.where(band_is_past, 0.9, torch.where(band_reaches, 0.1, 0.0))
    most = torch.where(band_is_past, 1.0, torch.where(band_reaches, 0.9, 0.1))
    return torch.minimum(torch.maximum(chance, least), most)
