"""The optimisation loop, and checkpoints from which a stopped run carries on."""

import contextlib
import hashlib
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from glycostream_models.training.recipe import Progress, Recipe, TrainingError

_CHECKPOINT_FORMAT = 1
_FINE_TUNING_RATE = 0.15
_LEAST_STEPS = 300


class Diverged(TrainingError):
    """The loss stopped being a number."""


@dataclass(frozen=True)
class Run:
    """What the stages of one training run share."""

    recipe: Recipe
    checkpoints: Path
    identity: str  # Of the data, the recipe and the starting weights.
    fine_tuning: bool
    progress: Progress

    def seed(self, stage: str) -> int:
        """Give a stage its own seed, so that skipping a finished stage changes no other."""
        return int.from_bytes(hashlib.sha256(f"{self.recipe.seed} {stage}".encode()).digest()[:4])

    def steps(self, samples: float, batch_size: int) -> int:
        """Give the steps that draw so many samples. A small data set still needs some hundreds."""
        return max(round(self.recipe.effort * max(samples / batch_size, _LEAST_STEPS)), 2)

    def fit(
        self,
        stage: str,
        network: nn.Module,
        loss_of_batch: Callable[[np.random.Generator], Tensor],
        steps: int,
        learning_rate: float,
        weight_decay: float = 0.0,
    ) -> None:
        """Train a network, or load it if this same run has already finished the stage."""
        name = hashlib.sha256(f"{_CHECKPOINT_FORMAT} {self.identity} {stage}".encode()).hexdigest()
        checkpoint = self.checkpoints / f"member-{name[:24]}.npz"
        if not _restore(network, checkpoint):
            peak_rate = learning_rate * (_FINE_TUNING_RATE if self.fine_tuning else 1)
            self._descend(stage, network, loss_of_batch, steps, peak_rate, weight_decay)
            _save(network, checkpoint)
        network.eval()
        self.progress(stage, steps, steps)

    def forget_checkpoints(self) -> None:
        """Remove the checkpoints, those of abandoned runs too, and nothing else."""
        for checkpoint in self.checkpoints.glob("member-*.npz"):
            checkpoint.unlink()
        with contextlib.suppress(OSError):
            self.checkpoints.rmdir()

    def _descend(
        self,
        stage: str,
        network: nn.Module,
        loss_of_batch: Callable[[np.random.Generator], Tensor],
        steps: int,
        peak_rate: float,
        weight_decay: float,
    ) -> None:
        torch.manual_seed(self.seed(stage))
        random = np.random.default_rng(self.seed(stage))
        parameters = list(network.parameters())
        optimiser = torch.optim.AdamW(
            [
                {"params": [each for each in parameters if each.ndim > 1]},
                {"params": [each for each in parameters if each.ndim == 1], "weight_decay": 0.0},
            ],
            weight_decay=weight_decay,
            fused=True,
        )
        network.train()
        for step in range(steps):
            for group in optimiser.param_groups:
                group["lr"] = peak_rate * min((step + 1) / (0.04 * steps), 1 - step / steps)
            loss = loss_of_batch(random)
            if not loss.isfinite():
                raise Diverged(f"{stage} diverged; try another --seed")
            optimiser.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimiser.step()
            self.progress(stage, step, steps)


def half_precision() -> torch.autocast:
    """Compute in bfloat16 where the processor has it, which halves the time."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.autocast("cpu", torch.bfloat16, enabled=native)


def _save(network: nn.Module, checkpoint: Path) -> None:
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    partial = checkpoint.with_suffix(".partial.npz")
    np.savez(partial, **{name: value.numpy() for name, value in network.state_dict().items()})
    partial.replace(checkpoint)


def _restore(network: nn.Module, checkpoint: Path) -> bool:
    try:
        with np.load(checkpoint) as saved:
            state = {name: torch.from_numpy(saved[name]) for name in network.state_dict()}
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return False  # Absent or damaged: the stage is simply run again.
    network.load_state_dict(state)
    return True
