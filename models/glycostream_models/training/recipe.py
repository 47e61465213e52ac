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

    units: int = 24
    hidden: tuple[int, int] = (224, 112)
    dropout: float = 0.25
    epochs: float = 3
    batch_size: int = 1024
    learning_rate: float = 0.004
    weight_decay: float = 0.1


@dataclass(frozen=True)
class NightRecipe:
    """The night model's size, and the schedule of its branches.

    An epoch draws as many windows as there are nights.
    """

    units: int = 16
    hidden: int = 32
    l2: float = 1e-5
    dropout: float = 0.15
    learning_rate: float = 0.02
    initializer: str = "glorot_normal"
    epochs: float = 6
    batch_size: int = 96
    attention: bool = True  # Without it, a branch takes the mean of its steps.
    revision: int = 2  # Of the head and its fitting. Revision 1 made the folders of format 1.


@dataclass(frozen=True)
class Recipe:
    """The served networks learn from everyone. Before that, each is rehearsed `folds` times,
    briefly and without a share of the people, whose predictions set calibration and thresholds."""

    seed: int = 0
    effort: float = 1.0  # Scales the number of steps.
    folds: int = 3
    search_trials: int = 0  # Random draws from the thesis's space, for the night model.
    forecast: ForecastRecipe = field(default_factory=ForecastRecipe)
    night: NightRecipe = field(default_factory=NightRecipe)
