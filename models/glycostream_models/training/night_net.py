"""The night model's network: four LSTM branches with attention, then dropout and a sigmoid head.

Encoder and head are served apart, so that dropout passes and attribution re-run only the head.
Serving runs the same formulas compiled, so a change here needs one in night/encoder.py or head.py.
"""

from typing import Final

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from glycostream_models.night.columns import BRANCHES, FEATURES, FORMAT_1_FEATURES, SERIES_WIDTH
from glycostream_models.night.encoder import ATTENTION_GAIN, FEEDS
from glycostream_models.night.head import CONTEXT_GAIN, DISTANCE_GAIN, FLAGGED, LOW_NIGHTS
from glycostream_models.training.layers import Standardise, exact
from glycostream_models.training.recipe import NightRecipe

# It learns whether the night goes under each limit, and then its minimum. It serves the first.
LIMITS_MG_DL: Final = (70.0, 58.0, 80.0, 95.0, 120.0)
OUTPUTS: Final = len(LIMITS_MG_DL) + 1

INITIALIZERS: Final = {
    "random_normal": lambda weight: nn.init.normal_(weight, std=0.05),
    "glorot_normal": nn.init.xavier_normal_,
    "he_normal": nn.init.kaiming_normal_,
}

# These tell the data sets apart, so a model that has them learns each one's rate of lows, and
# gives it to any new site with the same make of sensor.
_OF_THE_SENSOR: Final = [FEATURES.index(f"setting.{name}") for name in ("spacing", "reading_age")]


class Branch(nn.Module):
    """An LSTM whose steps are pooled by the thesis's attention layer."""

    def __init__(self, channels: int, recipe: NightRecipe) -> None:
        super().__init__()
        self.lstm = nn.LSTM(channels, recipe.units, batch_first=True)
        self.score = nn.Linear(recipe.units, 1)
        # The thesis bounds a score by tanh alone. A gain lets a few steps of 288 stand out.
        self.gain = ATTENTION_GAIN if recipe.attention else 0.0
        weights = dict(self.lstm.named_parameters())
        INITIALIZERS[recipe.initializer](weights["weight_ih_l0"])
        # Forget gates that start open reach back hours, not minutes.
        nn.init.uniform_(weights["bias_ih_l0"][recipe.units : 2 * recipe.units], 0.0, 3.0)

    def forward(self, series: Tensor) -> tuple[Tensor, Tensor]:
        states = self.lstm(series)[0].float()
        attention = (self.gain * exact(self.score, states).tanh()).squeeze(2).softmax(dim=1)
        return (attention.unsqueeze(2) * states).sum(dim=1), attention


class Encoder(nn.Module):
    """Rows in; contexts [row, branch, unit], 0 for an unknown feed, and attention [row, step]."""

    def __init__(self, recipe: NightRecipe) -> None:
        super().__init__()
        self._units = recipe.units
        self.scaling = Standardise(SERIES_WIDTH)
        self.branches = nn.ModuleList(Branch(5 if b == "cgm" else 1, recipe) for b in BRANCHES)

    def fit_scaling(self, rows: NDArray[np.float32]) -> None:
        """Take one mean and spread for each series."""
        series = _compressed(torch.from_numpy(rows)).numpy()
        known = known_branches(torch.from_numpy(rows)).numpy()
        for place, columns in enumerate(BRANCHES.values()):
            self.scaling.fit(series[known[:, place], columns].reshape(-1, 1), columns)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        pooled = [
            branch(each) for branch, each in zip(self.branches, self._series(rows), strict=True)
        ]
        contexts, attention = zip(*pooled, strict=True)
        known = known_branches(rows).float().unsqueeze(2)
        return torch.stack(contexts, dim=1) * known, torch.cat(attention, dim=1)

    def contexts(self, rows: Tensor) -> Tensor:
        """Give the same contexts without running a branch where its feed is unknown."""
        known = known_branches(rows)
        contexts = []
        for branch, series, fed in zip(self.branches, self._series(rows), known.T, strict=True):
            context = torch.zeros(len(rows), self._units)
            if fed.any():
                context[fed] = branch(series[fed])[0]
            contexts.append(context)
        return torch.stack(contexts, dim=1)

    def _series(self, rows: Tensor) -> list[Tensor]:
        scores = self.scaling(_compressed(rows))
        cgm, *effects = (scores[:, columns] for columns in BRANCHES.values())
        mg_dl = rows[:, BRANCHES["cgm"]]
        missing = mg_dl.isnan()
        lowness = 4 * ((75 - torch.where(missing, 200.0, mg_dl)) / 10).sigmoid()
        # Attention cannot otherwise tell this evening from the last.
        recency = torch.linspace(-14, 1.5, BRANCHES["cgm"].stop).exp() + torch.zeros_like(cgm)
        channels = torch.stack([cgm, lowness, missing.float(), recency, recency * cgm], dim=2)
        return [channels, *(effect.unsqueeze(2) for effect in effects)]


def _compressed(rows: Tensor) -> Tensor:
    return (rows[:, :SERIES_WIDTH] + 1).log()


def known_branches(rows: Tensor) -> Tensor:
    """Say for [row, branch] whether the branch has an input."""
    fed = ~rows[:, list(FEEDS)].isnan()
    return torch.cat([torch.ones_like(fed[:, :1]), fed], dim=1)


class Head(nn.Module):
    """Contexts, features and dropout factors in; OUTPUTS out, of which the first is the logit.

    Revision 2 takes more features, and each one's distance from its mean, which lets the risk bend
    there. It has a term of its own for people with many lows, whom shrunken weights underrate.
    """

    def __init__(self, recipe: NightRecipe) -> None:
        super().__init__()
        self._revised = recipe.revision > 1
        self.feature_count = len(FEATURES if self._revised else FORMAT_1_FEATURES)
        self.scaling = Standardise(self.feature_count)
        terms = self.feature_count * (2 if self._revised else 1)
        self._widths = [len(BRANCHES) * recipe.units + terms + len(FLAGGED), recipe.hidden]
        self.dropout_width = sum(self._widths)
        self.direct = nn.Linear(self._widths[0], OUTPUTS)
        self.hidden = nn.Linear(self._widths[0], recipe.hidden)
        self.out = nn.Linear(recipe.hidden, OUTPUTS, bias=False)
        nn.init.zeros_(self.direct.weight)
        if self._revised:
            self.many_lows = nn.Parameter(torch.zeros(OUTPUTS))

    def fit_scaling(self, rows: NDArray[np.float32]) -> None:
        """Take each feature's mean and spread."""
        self.scaling.fit(rows[:, SERIES_WIDTH : SERIES_WIDTH + self.feature_count])
        if self._revised:
            self.scaling.scale[_OF_THE_SENSOR] = 0

    def forward(self, contexts: Tensor, features: Tensor, dropout: Tensor) -> Tensor:
        on_inputs, on_hidden = dropout.split(self._widths, dim=1)
        unknown = features[:, list(FLAGGED)].isnan().float()
        scores = self.scaling(features[:, : self.feature_count])
        terms = [scores, DISTANCE_GAIN * scores.abs()] if self._revised else [scores]
        inputs = torch.cat([CONTEXT_GAIN * contexts.flatten(1), *terms, unknown], 1) * on_inputs
        hidden = nn.functional.silu(self.hidden(inputs)) * on_hidden
        outputs = self.direct(inputs) + self.out(hidden)
        if self._revised:
            outputs = outputs + scores[:, LOW_NIGHTS : LOW_NIGHTS + 1].relu() * self.many_lows
        return outputs


class NightNet(nn.Module):
    """Both parts."""

    def __init__(self, recipe: NightRecipe) -> None:
        super().__init__()
        self.encoder = Encoder(recipe)
        self.head = Head(recipe)
