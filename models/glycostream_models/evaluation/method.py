"""The one interface of everything that is evaluated: a fold in, named predictions out."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.training.corpus import Track

Floats = NDArray[np.floating]

# A prediction named "X, something" is a variant of X, and is compared with it.
SERVED: Final = "Served"
PUMP_WITHHELD: Final = f"{SERVED}, pump data withheld"
PUMP_STOPPING: Final = f"{SERVED}, pump feed stopping"
GLUCOSE_ONLY: Final = f"{SERVED}, trained on glucose only"
PEER: Final = "LightGBM"


class Fold(NamedTuple):
    """People to learn from, and other people to predict."""

    train: list[Track]
    test: list[Track]
    folder: Path  # For what a method keeps between runs.
    seed: int = 0
    effort: float = 1.0  # Scales every cap on training steps.
    weights: Path | None = None  # A model folder to fine-tune or, with no `train`, to score.


@dataclass
class Prediction:
    """What is said about one recording. None, or NaN in an array, is where nothing is said."""

    forecast: Floats | None = None  # [reading, horizon] in mg/dL, at HORIZONS_MIN.
    band: Floats | None = None  # [reading, horizon, (p10, p90)]
    p_low: Floats | None = None  # [reading, horizon]
    low_score: Floats | None = None  # [reading]: what `predicted_low` would open on,
    low_rules: Floats | None = None  # and its LowWarning: one, or one for each sensitivity.
    night: Floats | None = None  # [night]: a probability, or a score if it leaves 0..1.
    at_risk: NDArray[np.bool_] | None = None  # [night]
    uncertainty: Floats | None = None  # [night]
    attention: Floats | None = None  # [night, step]: cgm, rag, rai and glut4 end to end.
    summary: NDArray[np.str_] | None = None  # [night]: the explanation in words, or "".
    forget_gates: Floats | None = None  # [step, (mg/dL, then a column a layer)] of one window.


# For each variant of a method, a prediction for each of the fold's test recordings.
Predictions = dict[str, list[Prediction]]
Method = Callable[[Fold], Predictions]


class NotApplicable(Exception):
    """The data lacks something that a method needs. The message says what."""


def unsaid(*shape: int) -> NDArray[np.float32]:
    """Start an array of predictions with none made."""
    return np.full(shape, np.nan, np.float32)
