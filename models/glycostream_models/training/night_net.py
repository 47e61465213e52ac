"""The night model's network: four LSTM branches with attention, then dropout and a sigmoid head.

Encoder and head are served apart, so that dropout passes and attribution re-run only the head.
"""

from typing import Final

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from glycostream_models.night.features import BRANCHES, FEATURES, SERIES_WIDTH, WIDTH, columns_of
from glycostream_models.training.layers import Standardise, exact
from glycostream_models.training.recipe import NightRecipe

# The head learns whether the night goes under each limit, and its minimum. It serves the first.
LIMITS_MG_DL: Final = (70.0, 58.0, 80.0, 95.0, 120.0)

INITIALIZERS: Final = {
    "random_normal": lambda weight: nn.init.normal_(weight, std=0.05),
    "glorot_normal": nn.init.xavier_normal_,
    "he_normal": nn.init.kaiming_normal_,
}

_FLAGGED: Final = [
    columns_of(block).start - SERIES_WIDTH
    for block in ("evening", "day", "history", "meals", "insulin")
]
_FEED_OF: Final = {"rag": "meals", "rai": "insulin", "glut4": "insulin"}


class Branch(nn.Module):
    """An LSTM whose steps are pooled by the thesis's attention layer."""

    def __init__(self, channels: int, recipe: NightRecipe) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, recipe.units, batch_first=True)
        self.score = nn.Linear(recipe.units, 1)
        # The thesis bounds a score by tanh alone. A gain lets a few steps of 288 stand out.
        self.gain = 3.0 if recipe.attention else 0.0
        weights = dict(self.lstm.named_parameters())
        INITIALIZERS[recipe.initializer](weights["weight_ih_l0"])
        # Forget gates that start open reach back hours, not minutes.
        nn.init.uniform_(weights["bias_ih_l0"][recipe.units : 2 * recipe.units], 1.0, 4.0)

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor]:
        states = self.lstm(series)[0].float()
        attention = (self.gain * exact(self.score, states).tanh()).squeeze(2).softmax(dim=1)
        with torch.autocast("cpu", enabled=False):
            return (attention.unsqueeze(1) @ states).squeeze(1), attention


class Member(nn.Module):
    """One network of the ensemble."""

    def __init__(self, recipe: NightRecipe) -> None:
        super().__init__()
        self.branches = nn.ModuleList(Branch(3 if b == "cgm" else 1, recipe) for b in BRANCHES)
        width = len(BRANCHES) * recipe.units + len(FEATURES) + len(_FLAGGED)
        self.hidden = nn.Linear(width, recipe.hidden)
        self.out = nn.Linear(width + recipe.hidden, len(LIMITS_MG_DL) + 1)
        self.dropped_widths = [len(BRANCHES) * recipe.units, recipe.hidden]

    def encode(self, series: list[Tensor], known: Tensor) -> tuple[Tensor, Tensor]:
        """Give contexts [row, branch, unit], 0 for an unknown feed, and attention [row, step]."""
        pooled = [branch(each) for branch, each in zip(self.branches, series, strict=True)]
        contexts, attention = zip(*pooled, strict=True)
        return torch.stack(contexts, dim=1) * known.unsqueeze(2), torch.cat(attention, dim=1)

    def head(self, contexts: Tensor, flat: Tensor, dropout: Tensor) -> Tensor:
        """Give the logits and the minimum. `dropout` multiplies contexts, then hidden units."""
        on_contexts, on_hidden = dropout.split(self.dropped_widths, dim=1)
        inputs = torch.cat([contexts.flatten(1) * on_contexts, flat], dim=1)
        hidden = nn.functional.silu(self.hidden(inputs)) * on_hidden
        return self.out(torch.cat([inputs, hidden], dim=1))


class NightNet(nn.Module):
    """The members and the scaling of their inputs."""

    def __init__(self, members: int, recipe: NightRecipe) -> None:
        super().__init__()
        self.series_scaling = Standardise(SERIES_WIDTH)
        self.feature_scaling = Standardise(WIDTH - SERIES_WIDTH)
        self.members = nn.ModuleList(Member(recipe) for _ in range(members))
        self.dropout_width = len(BRANCHES) * recipe.units + recipe.hidden

    def fit_scaling(self, rows: NDArray[np.float32]) -> None:
        """Take one mean and spread for each series, and one for each feature."""
        series = _compress(torch.from_numpy(rows)).numpy()
        known = _known(torch.from_numpy(rows)).numpy() > 0
        for place, columns in enumerate(BRANCHES.values()):
            self.series_scaling.fit(series[known[:, place], columns].reshape(-1, 1), columns)
        self.feature_scaling.fit(rows[:, SERIES_WIDTH:])

    def series(self, rows: Tensor) -> tuple[list[Tensor], Tensor]:
        """Give each branch's input, and which branches have one."""
        scores = self.series_scaling(_compress(rows))
        cgm, *effects = (scores[:, columns] for columns in BRANCHES.values())
        missing = rows[:, BRANCHES["cgm"]].isnan().float()
        clock = torch.linspace(-1, 1, BRANCHES["cgm"].stop) + torch.zeros_like(cgm)
        series = [torch.stack([cgm, missing, clock], dim=2)]
        return series + [effect.unsqueeze(2) for effect in effects], _known(rows)

    def flat(self, features: Tensor) -> Tensor:
        """Give the head's scaled features, and flags for the unknown ones."""
        return torch.cat([self.feature_scaling(features), features[:, _FLAGGED].isnan().float()], 1)

    def each(self) -> list[Member]:
        """Give the members."""
        return [member for member in self.members if isinstance(member, Member)]


def _compress(rows: Tensor) -> Tensor:
    return (rows[:, :SERIES_WIDTH] + 1).log()


def _known(rows: Tensor) -> Tensor:
    feeds = (~rows[:, [columns_of(feed).start for feed in _FEED_OF.values()]].isnan()).float()
    return torch.cat([torch.ones_like(feeds[:, :1]), feeds], dim=1)


class Encoder(nn.Module):
    """Rows in; contexts [row, member, branch, unit] and the members' mean attention out."""

    def __init__(self, night: NightNet) -> None:
        super().__init__()
        self.night = night

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        inputs = self.night.series(rows)
        encoded = [member.encode(*inputs) for member in self.night.each()]
        contexts, attention = zip(*encoded, strict=True)
        return torch.stack(contexts, dim=1), torch.stack(attention).mean(dim=0)


class Head(nn.Module):
    """Contexts, features and dropout factors in; uncalibrated logits [row, member] out."""

    def __init__(self, night: NightNet) -> None:
        super().__init__()
        self.night = night

    def forward(self, contexts: Tensor, features: Tensor, dropout: Tensor) -> Tensor:
        flat = self.night.flat(features)
        logits = [
            member.head(contexts[:, place], flat, dropout)[:, 0]
            for place, member in enumerate(self.night.each())
        ]
        return torch.stack(logits, dim=1)
