"""The night network's head, compiled.

This computes the first output of `training.night_net.Head`, from its weights. A dropout pass
subtracts the few inputs that it drops from the sums of all, where ONNX Runtime adds up the rest.
"""

import math
from typing import Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from glycostream_models.activations import sigmoid
from glycostream_models.graphs import Weights, padded
from glycostream_models.lanes import LANES, filled, load, store, total
from glycostream_models.night.columns import BRANCHES, FEATURES, SERIES_WIDTH, columns_of
from glycostream_models.night.encoder import Floats, aligned, standardised
from glycostream_models.physiology.jit import compiled, inlined

# The features whose being unknown is an input.
FLAGGED: Final = tuple(
    columns_of(block).start - SERIES_WIDTH
    for block in ("evening", "day", "history", "meals", "insulin")
)
# The branches have already seen the nights that the head learns from, so it would trust them too
# far. Under the head's weight penalty, smaller inputs make leaning on them dearer.
CONTEXT_GAIN: Final = 0.4
DISTANCE_GAIN: Final = 0.7
LOW_NIGHTS: Final = FEATURES.index("history.low_nights")

_BLOCK: Final = 2 * LANES  # Two sums at a time keep the processor's adders busy.


class HeadWeights(NamedTuple):
    """The weights, with hidden units of zero weight added to fill the last block."""

    mean: Floats
    scale: Floats
    direct: Floats  # [input]
    hidden: Floats  # [input, unit]
    hidden_bias: Floats
    out: Floats
    bias: float
    many_lows: float
    context_units: int
    has_distances: bool

    @classmethod
    def of(cls, weights: Weights, context_units: int, features: int) -> Self:
        """Lay out a graph's weights. Raises KeyError or ValueError for another network's."""
        is_revised = "many_lows" in weights
        inputs = len(BRANCHES) * context_units + features * (1 + is_revised) + len(FLAGGED)
        units = weights["hidden.bias"].size
        width = -(-units // _BLOCK) * _BLOCK
        return cls(
            weights["scaling.mean"].reshape(features).copy(),
            weights["scaling.scale"].reshape(features).copy(),
            weights["direct.weight"][0].reshape(inputs).copy(),
            aligned(padded(weights["hidden.weight"].reshape(units, inputs).T, inputs, width)),
            padded(weights["hidden.bias"], width),
            padded(weights["out.weight"][0], width),
            float(weights["direct.bias"][0]),
            float(weights["many_lows"][0]) if is_revised else 0.0,
            context_units,
            is_revised,
        )


class DropoutPasses(NamedTuple):
    """Which inputs and hidden units each pass drops."""

    dropped: NDArray[np.uint32]  # The inputs of each pass in turn,
    edges: NDArray[np.int64]  # and where each pass's begin and end.
    gains: NDArray[np.float64]  # [pass]: the factor on the inputs that are kept.
    out: Floats  # [pass, unit]: the output's weights, with the pass's factors.

    @classmethod
    def of(cls, weights: HeadWeights, factors: Floats) -> Self:
        """Take factors [pass, input then hidden unit]: in a pass, each is 0 or one other value."""
        on_inputs, on_hidden = np.hsplit(factors, [len(weights.direct)])
        passes, dropped = np.nonzero(on_inputs == 0)
        return cls(
            dropped.astype(np.uint32),
            np.searchsorted(passes, np.arange(len(factors) + 1)),
            on_inputs.max(axis=1).astype(np.float64),
            padded(on_hidden, len(factors), len(weights.out)) * weights.out,
        )


def run(
    weights: HeadWeights, passes: DropoutPasses, contexts: Floats, features: Floats
) -> NDArray[np.float64]:
    """Give the logits [row, pass] for contexts [row, branch, unit] and features [row, feature]."""
    logits = np.empty((len(features), len(passes.gains)))
    every = np.arange(len(weights.direct), dtype=np.uint32)
    inputs = np.empty(len(weights.direct), np.float32)
    sums = np.empty((2, len(weights.out)), np.float32)
    contexts, features = np.ascontiguousarray(contexts), np.ascontiguousarray(features)
    _run(*weights, *passes, contexts, features, every, inputs, sums, logits)
    return logits


@compiled
def _run(
    mean: Floats,
    scale: Floats,
    direct: Floats,
    hidden: Floats,
    hidden_bias: Floats,
    _out: Floats,
    bias: float,
    many_lows: float,
    context_units: int,
    has_distances: bool,
    dropped: NDArray[np.uint32],
    edges: NDArray[np.int64],
    gains: NDArray[np.float64],
    out: Floats,
    contexts: Floats,
    features: Floats,
    every: NDArray[np.uint32],
    inputs: Floats,
    sums: Floats,
    logits: NDArray[np.float64],
) -> None:
    whole, part = sums[0], sums[1]
    for row in range(len(features)):
        _fill_inputs(
            contexts[row], context_units, features[row], mean, scale, has_distances, inputs
        )
        whole_direct = _add_up(inputs, every, direct, hidden, whole)
        low_nights = standardised(features[row, LOW_NIGHTS], mean[LOW_NIGHTS], scale[LOW_NIGHTS])
        for each in range(len(gains)):
            lost = _add_up(inputs, dropped[edges[each] : edges[each + 1]], direct, hidden, part)
            logit = bias + gains[each] * (whole_direct - lost) + many_lows * max(low_nights, 0.0)
            for unit in range(0, len(part), LANES):
                kept = load(whole, unit) - load(part, unit)
                level = load(hidden_bias, unit) + gains[each] * kept
                logit += total(level * sigmoid(level) * load(out[each], unit))
            logits[row, each] = logit


@inlined
def _fill_inputs(
    contexts: Floats,
    units: int,
    features: Floats,
    mean: Floats,
    scale: Floats,
    has_distances: bool,
    inputs: Floats,
) -> None:
    for branch in range(len(contexts)):
        for unit in range(units):
            inputs[branch * units + unit] = CONTEXT_GAIN * contexts[branch, unit]
    scores = inputs[len(contexts) * units :]
    for feature in range(len(mean)):
        scores[feature] = standardised(features[feature], mean[feature], scale[feature])
    if has_distances:
        distances = scores[len(mean) :]
        for feature in range(len(mean)):
            distances[feature] = DISTANCE_GAIN * abs(scores[feature])
    for place in range(len(FLAGGED)):
        inputs[len(inputs) - len(FLAGGED) + place] = math.isnan(features[FLAGGED[place]])


@inlined
def _add_up(
    inputs: Floats, chosen: NDArray[np.uint32], direct: Floats, hidden: Floats, sums: Floats
) -> float:
    """Put in `sums` what the chosen inputs give the hidden units. Return their direct part."""
    width, directly = len(sums), np.float32(0)
    for unit in range(0, width, _BLOCK):
        first = second = filled(0.0)
        directly = np.float32(0)
        for place in range(len(chosen)):
            source = chosen[place]
            value, at = inputs[source], source * width + unit
            first += value * load(hidden, at)
            second += value * load(hidden, at + LANES)
            directly += value * direct[source]
        store(sums, unit, first)
        store(sums, unit + LANES, second)
    return float(directly)
