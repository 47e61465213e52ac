"""95% intervals by resampling people. A person's recordings are drawn together."""

from collections.abc import Callable, Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import ArrayLike

from glycostream_models.evaluation.method import Floats, Prediction
from glycostream_models.evaluation.truth import Truth
from glycostream_models.metrics.classification import Flags
from glycostream_models.training.corpus import Track

RESAMPLES: Final = 1000
FEWEST_PEOPLE: Final = 5  # An interval from fewer would look more certain than it is.

Case = tuple[Truth, Prediction]
Figures = dict[str, Floats]  # Each is [resample].
Measure = Callable[[Floats], Figures]  # From weights [resample, recording].


def people_of(tracks: Sequence[Track]) -> Any:
    """Number each recording's person."""
    numbers: dict[tuple[str, str], int] = {}
    return np.array([numbers.setdefault((t.dataset, t.person), len(numbers)) for t in tracks])


def draw_weights(people: Any, members: Flags, seed: int) -> Floats:
    """Count how often each resample holds each member. The first row is the data as it is."""
    drawn, person = np.unique(people[members], return_inverse=True)
    chances = np.full(len(drawn), 1 / len(drawn))
    counts = np.random.default_rng(seed).multinomial(len(drawn), chances, RESAMPLES)
    weights = np.zeros((1 + RESAMPLES, len(people)))
    weights[:, members] = np.vstack([np.ones(len(drawn)), counts])[:, person]
    return weights


def estimate(draws: Floats, people: int) -> dict[str, Any]:
    """Give a figure and its interval, which is None where too few people stand behind it."""
    resampled = draws[1:][np.isfinite(draws[1:])]
    interval = None
    if people >= FEWEST_PEOPLE and len(resampled):
        interval = np.quantile(resampled, [0.025, 0.975]).round(4).tolist()
    return {"value": round(float(draws[0]), 4), "interval": interval}


def summed(parts: Sequence[dict[str, ArrayLike]]) -> Measure:
    """From each recording's totals, give the function that adds them up over a resample."""
    stacked = {name: np.array([part[name] for part in parts], float) for name in parts[0]}
    return lambda weights: {name: np.tensordot(weights, each, 1) for name, each in stacked.items()}
