"""The night network as it is served: a folder's weights, run by `encoder` and `head`."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.folder import open_graph
from glycostream_models.graphs import weights_of
from glycostream_models.night import encoder, head
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH, WIDTH
from glycostream_models.night.encoder import Floats

DROPOUT_PASSES: Final = 500

_DROPOUT_SEED: Final = 2024
_CHECKED_PASSES: Final = 4
_TOLERANCE: Final = 1e-3  # Rounding gives about 1e-6.


class ServedNetwork:
    """The graphs say what the network is. The kernels must agree with them before any is scored.

    That check waits for the first use, so that opening a folder never waits for the compiler.
    """

    def __init__(self, graphs: tuple[bytes, bytes], typical: Floats, dropout: float) -> None:
        if typical.ndim != 1 or not SERIES_WIDTH + max(head.FLAGGED) < len(typical) <= WIDTH:
            raise ValueError("the typical night does not have the night model's columns")
        encoder_graph, head_graph = map(open_graph, graphs)
        # Every night gets the same passes, so that a replay repeats. RandomState, unlike
        # Generator, is promised to give the same numbers in every NumPy.
        width = head_graph.get_inputs()[2].shape[1]
        draws = np.random.RandomState(_DROPOUT_SEED).rand(DROPOUT_PASSES, width)
        factors = ((draws >= dropout) / (1 - dropout)).astype(np.float32)

        # Graphs of another shape fail here, and not at 20:00.
        self._sample = _varied(typical)
        contexts, attention = encoder_graph.run(None, {"rows": self._sample})
        inputs = {
            "contexts": contexts.repeat(_CHECKED_PASSES, axis=0),
            "features": self._sample[:, SERIES_WIDTH:].repeat(_CHECKED_PASSES, axis=0),
            "dropout": factors[:_CHECKED_PASSES],
        }
        self._unchecked: tuple[Floats, Floats] | None = (
            attention,
            head_graph.run(None, inputs)[0][:, 0],
        )

        has_attention = any(np.ptp(attention[0, steps]) for steps in BRANCHES.values())
        self._encoder = encoder.EncoderWeights.of(weights_of(graphs[0]), has_attention)
        features = len(typical) - SERIES_WIDTH
        self._head = head.HeadWeights.of(weights_of(graphs[1]), contexts.shape[2], features)
        self._dropout = head.DropoutPasses.of(self._head, factors)
        self._no_dropout = head.DropoutPasses.of(self._head, np.ones((1, width), np.float32))

    def encode(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give contexts and attention. Raises ValueError if the graphs are of another network."""
        if self._unchecked:
            self._check(*self._unchecked)
            self._unchecked = None
        return encoder.encode(self._encoder, rows)

    def logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give each row's logit."""
        return head.run(self._head, self._no_dropout, contexts, features)[:, 0]

    def dropout_logits(self, contexts: Floats, features: Floats) -> NDArray[np.float64]:
        """Give the logits [row, pass] with dropout."""
        return head.run(self._head, self._dropout, contexts, features)

    def _check(self, attention: Floats, logits: Floats) -> None:
        contexts, own_attention = encoder.encode(self._encoder, self._sample)
        own = self.dropout_logits(contexts, self._sample[:, SERIES_WIDTH:])[0, :_CHECKED_PASSES]
        is_same = np.allclose(own_attention, attention, rtol=_TOLERANCE, equal_nan=True)
        if not (is_same and np.allclose(own, logits, atol=_TOLERANCE, equal_nan=True)):
            raise ValueError("the night graphs are not of the network that this release runs")


def _varied(typical: Floats) -> Floats:
    """Give one row in which every input is known and off its usual value, but for a gap."""
    columns = np.arange(len(typical))
    row = np.nan_to_num(typical) * (1 + 0.5 * np.sin(columns / 9)) + 0.1
    row[100:110] = np.nan
    return row[None].astype(np.float32)
