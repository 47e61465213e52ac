"""Two ways to run the night network. The graphs define its answers; kernels give them faster."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.folder import open_graph
from glycostream_models.graphs import weights_of
from glycostream_models.night import encoder, head
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH
from glycostream_models.night.encoder import Floats

DROPOUT_PASSES: Final = 500

_SEED: Final = 2024
_TRIAL_ROWS: Final = 16
_TOLERANCE: Final = 5e-4  # On a logit, and as a share of a step's attention.


class GraphNetwork:
    """Runs any graphs in ONNX Runtime, a row at a time so that none depends on another."""

    def __init__(self, graphs: tuple[bytes, bytes], typical: Floats, dropout: float) -> None:
        self.graphs, self.typical = graphs, typical
        self._encoder, self._head = map(open_graph, graphs)
        # Every night gets the same passes, so that a replay repeats. RandomState, unlike
        # Generator, is promised to give the same numbers in every NumPy.
        width = self._head.get_inputs()[2].shape[1]
        draws = np.random.RandomState(_SEED).rand(DROPOUT_PASSES, width)
        self.factors = ((draws >= dropout) / (1 - dropout)).astype(np.float32)
        # Graphs of another shape fail here, and not at 20:00.
        self.logits(self.encode(typical[None])[0], typical[None, SERIES_WIDTH:])

    def encode(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give contexts [row, branch, unit] and attention [row, step]."""
        runs = [self._encoder.run(None, {"rows": row[None]}) for row in rows]
        contexts, attention = map(np.concatenate, zip(*runs, strict=True))
        return contexts, attention

    def logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give each row's logit."""
        return self._passes(contexts, features, np.ones_like(self.factors[:1]))[:, 0]

    def dropout_logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give the logits [row, pass] with dropout."""
        return self._passes(contexts, features, self.factors)

    def _passes(self, contexts: Floats, features: Floats, factors: Floats) -> NDArray[np.float64]:
        logits = np.empty((len(features), len(factors)))
        for row in range(len(features)):
            repeated = np.full(len(factors), row)
            inputs = {"contexts": contexts[repeated], "features": features[repeated]}
            logits[row] = self._head.run(None, inputs | {"dropout": factors})[0][:, 0]
        return logits


class CompiledNetwork:
    """Runs the network that `train` writes, from its graphs' weights. Raises for other graphs."""

    def __init__(self, source: GraphNetwork) -> None:
        features = len(source.typical) - SERIES_WIDTH
        if features <= max(head.FLAGGED):
            raise ValueError("the kernels read more features than the graphs take")
        contexts, attention = source.encode(_trial_rows(source.typical)[:1])
        has_attention = any(np.ptp(attention[0, steps]) for steps in BRANCHES.values())
        self._encoder = encoder.EncoderWeights.of(weights_of(source.graphs[0]), has_attention)
        if contexts.shape[2] >= self._encoder.score.shape[1]:
            raise ValueError("the graph's contexts are wider than its branches")
        self._head = head.HeadWeights.of(weights_of(source.graphs[1]), contexts.shape[2], features)
        self._dropout = head.DropoutPasses.of(self._head, source.factors)
        self._no_dropout = head.DropoutPasses.of(self._head, np.ones_like(source.factors[:1]))

    def encode(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give contexts [row, branch, unit] and attention [row, step]."""
        return encoder.encode(self._encoder, rows)

    def logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give each row's logit."""
        return head.run(self._head, self._no_dropout, contexts, features)[:, 0]

    def dropout_logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give the logits [row, pass] with dropout."""
        return head.run(self._head, self._dropout, contexts, features)


Network = GraphNetwork | CompiledNetwork


def fastest(source: GraphNetwork) -> Network:
    """Give the compiled network if it agrees with the graphs on trial rows, and else the graphs."""
    try:
        copy = CompiledNetwork(source)
    except (LookupError, ValueError):
        return source
    (logits, attention), (own_logits, own_attention) = (
        _trial(network, _trial_rows(source.typical)) for network in (source, copy)
    )
    is_same = np.allclose(own_attention, attention, rtol=_TOLERANCE)
    return copy if is_same and np.allclose(own_logits, logits, atol=_TOLERANCE) else source


def _trial(network: Network, rows: Floats) -> tuple[NDArray[np.float64], Floats]:
    (contexts, attention), features = network.encode(rows), rows[:, SERIES_WIDTH:]
    with_dropout = network.dropout_logits(contexts[:2], features[:2])
    return np.append(network.logits(contexts, features), with_dropout), attention


def _trial_rows(typical: Floats) -> Floats:
    """Give rows that lie ever further from the typical night. Every other one has unknowns."""
    random, shape = np.random.RandomState(_SEED), (_TRIAL_ROWS, len(typical))
    waves = np.sin(np.arange(len(typical)) / 9 + 7 * random.rand(_TRIAL_ROWS, 1))
    rows = np.nan_to_num(typical) * (1 + np.linspace(0.2, 0.8, _TRIAL_ROWS)[:, None] * waves) + 0.1
    is_unknown = random.rand(*shape) < 0.3
    is_unknown[::2] = False
    return np.where(is_unknown, np.nan, rows).astype(np.float32)
