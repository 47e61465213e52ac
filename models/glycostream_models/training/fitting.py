"""The optimisation loop, and checkpoints from which a stopped run carries on."""

import contextlib
import hashlib
import zipfile
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from glycostream_models.training.corpus import Track, split_by_person
from glycostream_models.training.muon import Muon
from glycostream_models.training.recipe import Progress, Recipe, TrainingError

# Given random numbers, yields the loss of one batch after another.
Losses = Callable[[np.random.Generator], Iterator[Tensor]]

_FINE_TUNING_RATE: Final = 0.15
_REHEARSAL_EFFORT: Final = 0.5
_WARM_UP: Final = 0.04


class Diverged(TrainingError):
    """The loss stopped being a number."""


class LearningSchedule(NamedTuple):
    """The rate rises over the first steps to `learning_rate`, then falls in a line to zero."""

    steps: float
    learning_rate: float
    weight_decay: float = 0.0
    by_muon: Sequence[Tensor] = ()  # Every other weight follows AdamW.


class Cast(NamedTuple):
    """Whom a network learns from, and whom it leaves out."""

    name: str
    train: Sequence[Track]
    test: Sequence[Track] = ()
    effort: float = 1.0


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

    def rehearsals(self, title: str, tracks: Sequence[Track]) -> list[Cast]:
        """Leave each person out once."""
        folds = split_by_person(tracks, self.recipe.folds, self.recipe.seed)
        return [
            Cast(f"{title}, rehearsal {number} of {len(folds)}", train, test, _REHEARSAL_EFFORT)
            for number, (train, test) in enumerate(folds, 1)
        ]

    def fit(
        self, stage: str, network: nn.Module, losses: Losses, schedule: LearningSchedule
    ) -> None:
        """Train a network, or load it if this same run has already finished the stage."""
        steps = max(round(self.recipe.effort * schedule.steps), 2)
        name = hashlib.sha256(f"{self.identity} {stage}".encode()).hexdigest()
        checkpoint = self.checkpoints / f"stage-{name[:24]}.npz"
        if not _restore(network, checkpoint):
            with _without_denormals():
                self._descend(stage, network, losses, steps, schedule)
            _save(network, checkpoint)
        network.eval()
        self.progress(stage, steps, steps)

    def forget_checkpoints(self) -> None:
        """Remove the checkpoints, those of abandoned runs too, and nothing else."""
        for checkpoint in self.checkpoints.glob("stage-*.npz"):
            checkpoint.unlink()
        with contextlib.suppress(OSError):
            self.checkpoints.rmdir()

    def _descend(
        self, stage: str, network: nn.Module, losses: Losses, steps: int, schedule: LearningSchedule
    ) -> None:
        torch.manual_seed(self.seed(stage))
        peak_rate = schedule.learning_rate * (_FINE_TUNING_RATE if self.fine_tuning else 1)
        parameters = list(network.parameters())
        others = [each for each in parameters if id(each) not in map(id, schedule.by_muon)]
        optimiser = torch.optim.AdamW(others, weight_decay=schedule.weight_decay, fused=True)
        muon = Muon(schedule.by_muon, schedule.weight_decay)
        network.train()
        batches = losses(np.random.default_rng(self.seed(stage)))
        for step, loss in zip(range(steps), batches, strict=False):
            if not loss.isfinite():
                raise Diverged(f"{stage} diverged; try another --seed")
            share = min((step + 1) / (_WARM_UP * steps), 1 - step / steps)
            optimiser.param_groups[0]["lr"] = peak_rate * share
            network.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(parameters, 1.0, foreach=True)
            optimiser.step()
            muon.step(peak_rate * share)
            self.progress(stage, step, steps)


def half_precision() -> torch.autocast:
    """Compute in bfloat16 where the processor has it, which halves the time."""
    native = getattr(torch.cpu, "_is_avx512_bf16_supported", bool)()
    return torch.autocast("cpu", torch.bfloat16, enabled=native)


@contextlib.contextmanager
def _without_denormals() -> Iterator[None]:
    """A long LSTM's gradients are full of them, and many processors take them slowly."""
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(False)


def _save(network: nn.Module, checkpoint: Path) -> None:
    checkpoint.parent.mkdir(parents=True, exist_ok=True)
    partial = checkpoint.with_suffix(".partial.npz")
    np.savez(partial, **{name: value.numpy() for name, value in network.state_dict().items()})
    partial.replace(checkpoint)


def _restore(network: nn.Module, checkpoint: Path) -> bool:
    try:
        with checkpoint.open("rb") as file, np.load(file) as saved:
            state = {name: torch.from_numpy(saved[name]) for name in network.state_dict()}
    except (OSError, EOFError, KeyError, ValueError, zipfile.BadZipFile):
        return False  # Absent or damaged: the stage is simply run again.
    network.load_state_dict(state)
    return True
