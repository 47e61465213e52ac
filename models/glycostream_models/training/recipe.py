"""The settings of a training run. The defaults make the shipped weights."""

from collections.abc import Callable
from dataclasses import dataclass, field

# Called with a stage's name, the steps done in it, and how many it has.
Progress = Callable[[str, int, int], None]


class TrainingError(Exception):
    """Training cannot go ahead. The message names the cause and holds no patient data."""


@dataclass(frozen=True)
class ForecastRecipe:
    """The forecaster's size and schedule."""

    units: int = 32
    hidden: tuple[int, int] = (192, 128)
    epochs: float = 4
    batch_size: int = 512
    learning_rate: float = 0.004
    weight_decay: float = 0.1


@dataclass(frozen=True)
class NightRecipe:
    """The night model's size and schedule. An epoch draws as many windows as there are nights."""

    units: int = 16
    hidden: int = 48
    l2: float = 1e-4
    dropout: float = 0.4
    learning_rate: float = 0.005
    initializer: str = "glorot_normal"
    epochs: float = 16
    batch_size: int = 128
    attention: bool = True  # Without it, a branch takes the mean of its steps.


@dataclass(frozen=True)
class Recipe:
    """Each model is the mean of `members` networks, and each network leaves out a share of the
    people. Their predictions for those people set the calibration and the thresholds."""

    seed: int = 0
    effort: float = 1.0  # Scales the number of steps.
    members: int = 4
    search_trials: int = 0  # Random draws from the thesis's space, for the night model.
    forecast: ForecastRecipe = field(default_factory=ForecastRecipe)
    night: NightRecipe = field(default_factory=NightRecipe)
