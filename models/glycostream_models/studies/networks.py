"""The training loop that the studies' networks share."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.optim.lr_scheduler import LambdaLR


class EpochLimit(NamedTuple):
    """Training ends after `epochs`, or earlier at `most_steps`."""

    epochs: int
    most_steps: float
    batch: int
    learning_rate: float = 0.001
    l2: float = 0.0
    decays: bool = False  # The rate falls to nothing, which makes the most of few steps.


@contextmanager
def _quick_arithmetic() -> Iterator[None]:
    # These layers are too small to gain from threads, and a long LSTM's gradients are full of
    # denormal numbers, which are slow.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


@_quick_arithmetic()
def fit(
    network: nn.Module,
    loss_of: Callable[[Tensor], Tensor],
    cases: Tensor,
    schedule: EpochLimit,
    validation: Tensor | None = None,
) -> None:
    """Train with Adam; `loss_of` takes case numbers. With validation, keep the best epoch."""
    optimiser = torch.optim.Adam(
        network.parameters(), schedule.learning_rate, weight_decay=2 * schedule.l2, fused=True
    )
    steps = min(schedule.epochs * -(-len(cases) // schedule.batch), max(schedule.most_steps, 1))
    rate = LambdaLR(optimiser, lambda step: 1 - schedule.decays * step / steps)
    best, best_state = torch.inf, None
    for batches in _epochs(cases, schedule):
        network.train()
        for batch in batches:
            optimiser.zero_grad()
            loss_of(batch).backward()
            optimiser.step()
            rate.step()
        network.eval()
        with torch.no_grad():
            if validation is not None and (loss := float(loss_of(validation))) < best:
                best = loss
                best_state = {name: each.clone() for name, each in network.state_dict().items()}
    if best_state:
        network.load_state_dict(best_state)


def _epochs(cases: Tensor, schedule: EpochLimit) -> Iterator[list[Tensor]]:
    left = max(1, round(schedule.most_steps))
    for _ in range(schedule.epochs):
        batches = list(islice(cases[torch.randperm(len(cases))].split(schedule.batch), left))
        if not batches:
            return
        left -= len(batches)
        yield batches
