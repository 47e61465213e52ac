"""Fits the night model: first its branches alone, then the head on them and on the features.

There are few nights and the features are strong. Trained together, the head would lean on the
features and leave the branches, and so their attention, with nothing to learn.
"""

from collections.abc import Iterator
from functools import partial
from typing import Final, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional

from glycostream_models.night.columns import (
    BRANCHES,
    HISTORY_FEATURES,
    PUMP_FEATURES,
    SERIES_WIDTH,
    columns_of,
)
from glycostream_models.training.fitting import Cast, LearningSchedule, Run, half_precision
from glycostream_models.training.night_net import (
    LIMITS_MG_DL,
    OUTPUTS,
    Encoder,
    NightNet,
    known_branches,
)
from glycostream_models.training.recipe import NightRecipe
from glycostream_models.training.windows import Floats, Windows, all_windows, counted_nights

# How often a training row is shown as a ward might send it.
_WITHHELD: Final = (
    (PUMP_FEATURES, 0.25),
    (columns_of("meals"), 0.05),
    (columns_of("insulin"), 0.05),
    (HISTORY_FEATURES, 0.05),
)
_LEAST_BRANCH_STEPS: Final = 50
_HEAD_SCHEDULE: Final = LearningSchedule(steps=600, learning_rate=0.01)
_HEAD_BATCH: Final = 512
_SCALING_ROWS: Final = 5000
_CHUNK_ROWS: Final = 128


class _HeadFitting(NamedTuple):
    # The head's weights are held to where they started as firmly as by this many nights, so that
    # a few nights move a fine-tuned model little and many move it far.
    prior_nights: dict[str, float]
    # A minimum within about this share of a limit counts in part, as the sensor's error is larger.
    softness: float
    # The weight of a night with no history, against 1 for one with 14 nights.
    least_weight: float


_BY_REVISION: Final = {
    1: _HeadFitting({"direct.weight": 85, "hidden.weight": 60, "out.weight": 60}, 0, 1),
    2: _HeadFitting(
        {"direct.weight": 800, "hidden.weight": 200, "out.weight": 200, "many_lows": 10}, 0.04, 0.2
    ),
}


def fit_night(network: NightNet, cast: Cast, recipe: NightRecipe, run: Run) -> None:
    """Train the network in place."""
    windows = all_windows(cast.train)
    evenings = windows.near_evening()
    if not run.fine_tuning:
        sample = evenings.rows[:: max(len(evenings.rows) // _SCALING_ROWS, 1)]
        network.encoder.fit_scaling(sample)
        network.head.fit_scaling(sample)

    torch.manual_seed(run.seed(cast.name))
    reader = nn.Linear(len(BRANCHES) * recipe.units, OUTPUTS)
    nn.init.zeros_(reader.weight)
    steps = recipe.epochs * len(counted_nights(cast.train).rows) / recipe.batch_size
    run.fit(
        f"{cast.name}: branches",
        nn.ModuleList([network.encoder, reader]),
        partial(_branch_losses, network.encoder, reader, windows, recipe),
        LearningSchedule(max(cast.effort * steps, _LEAST_BRANCH_STEPS), recipe.learning_rate),
    )
    run.fit(
        f"{cast.name}: head",
        network.head,
        partial(
            _head_losses, network, weighted_by_history(evenings, recipe), recipe, run.fine_tuning
        ),
        _HEAD_SCHEDULE,
    )


def weighted_by_history(windows: Windows, recipe: NightRecipe) -> Windows:
    """Let nights with little history count for less. They show little of what history is worth,
    and most come from short recordings of people who seldom go low."""
    least = _BY_REVISION[recipe.revision].least_weight
    weight = windows.weight * (least + (1 - least) * windows.share_of_history)
    return windows._replace(weight=weight.astype(np.float32))


@torch.no_grad()
def night_logits(network: NightNet, rows: Floats) -> NDArray[np.float64]:
    """Give the uncalibrated logit of each row."""
    features = torch.from_numpy(rows[:, SERIES_WIDTH:])
    no_dropout = torch.ones(len(rows), network.head.dropout_width)
    outputs = network.head(_contexts(network.encoder, rows), features, no_dropout)
    return outputs[:, 0].double().numpy()


def _branch_losses(
    encoder: Encoder,
    reader: nn.Module,
    windows: Windows,
    recipe: NightRecipe,
    random: np.random.Generator,
) -> Iterator[Tensor]:
    while True:
        chosen = windows.draw(recipe.batch_size, random)
        with half_precision():
            contexts = encoder.contexts(_withhold(windows.rows[chosen], random))
        outputs = reader(functional.dropout(contexts.flatten(1), recipe.dropout))
        penalty = sum(weight.square().sum() for weight in encoder.parameters() if weight.ndim > 1)
        yield _loss(outputs, windows.lowest_mg_dl[chosen]) + recipe.l2 * penalty


def _head_losses(
    network: NightNet,
    windows: Windows,
    recipe: NightRecipe,
    fine_tuning: bool,
    random: np.random.Generator,
) -> Iterator[Tensor]:
    head, fitting = network.head, _BY_REVISION[recipe.revision]
    contexts = _contexts(network.encoder, windows.rows)
    weights = {name: head.get_parameter(name) for name in fitting.prior_nights}
    start = {name: weight.detach() * fine_tuning for name, weight in weights.items()}
    nights = float(windows.weight.sum())
    while True:
        chosen = windows.draw(_HEAD_BATCH, random)
        rows = _withhold(windows.rows[chosen], random)
        kept = random.random((_HEAD_BATCH, head.dropout_width), np.float32) >= recipe.dropout
        outputs = head(
            contexts[chosen] * known_branches(rows).unsqueeze(2),
            rows[:, SERIES_WIDTH:],
            torch.from_numpy(kept) / (1 - recipe.dropout),
        )
        penalty = sum(
            firmness * (weights[name] - start[name]).square().sum()
            for name, firmness in fitting.prior_nights.items()
        )
        yield _loss(outputs, windows.lowest_mg_dl[chosen], fitting.softness) + penalty / nights


@torch.no_grad()
def _contexts(encoder: Encoder, rows: Floats) -> Tensor:
    return torch.cat(
        [encoder.contexts(chunk) for chunk in torch.from_numpy(rows).split(_CHUNK_ROWS)]
    )


def _withhold(rows: Floats, random: np.random.Generator) -> Tensor:
    for columns, share in _WITHHELD:
        withheld = np.flatnonzero(random.random(len(rows)) < share)
        rows[np.ix_(withheld, np.r_[columns])] = np.nan
    return torch.from_numpy(rows)


def _loss(outputs: Tensor, lowest_mg_dl: Floats, softness: float = 0) -> Tensor:
    """The other limits and the minimum say more about each night than its one label does."""
    lowest = torch.from_numpy(lowest_mg_dl).unsqueeze(1)
    limits = torch.tensor(LIMITS_MG_DL)
    under = (((limits - 0.5) / lowest).log() / softness).sigmoid() if softness else lowest < limits
    by_limit = functional.binary_cross_entropy_with_logits(
        outputs[:, :-1], under.float(), reduction="none"
    ).mean(dim=0)
    minimum = functional.huber_loss(outputs[:, -1:], (lowest.clamp(39, 200) / 85).log() / 0.3)
    return by_limit[0] + by_limit[1:].mean() + minimum
