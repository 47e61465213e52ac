"""The night network's four LSTM branches and their attention, compiled.

This computes what `training.night_net.Encoder` does, from its weights. An explanation needs four
rows that are mostly alike, and unlike ONNX Runtime this runs only the steps in which they differ.
"""

import math
from typing import Any, Final, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from glycostream_models.activations import exp, sigmoid, tanh
from glycostream_models.graphs import Weights, padded
from glycostream_models.lanes import LANES, load, multiply_add, store, total
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH, columns_of
from glycostream_models.physiology.jit import compiled, inlined

Floats = NDArray[np.float32]

ATTENTION_GAIN: Final = 3.0
LIMIT_SD: Final = 8.0
# For each branch but glucose, the column that is NaN when its feed is unknown.
FEEDS: Final = tuple(columns_of(feed).start for feed in ("meals", "insulin", "insulin"))

_EDGES: Final = (0, *(steps.stop for steps in BRANCHES.values()))  # Multiples of LANES.
_RECENCY: Final = np.exp(np.linspace(-14, 1.5, _EDGES[1])).astype(np.float32)
_CHANNELS: Final = 5  # Of glucose. Each other branch has one.
_GATES: Final = 4
_Sums = tuple[Any, Any, Any, Any]  # Lanes for each gate.


class EncoderWeights(NamedTuple):
    """The weights, with units of zero weight added to fill the last lanes."""

    mean: Floats
    scale: Floats
    gates: Floats  # [branch, block of units, bias then channels then units, gate, lane]
    score: Floats  # [branch, units then bias]
    gain: float

    @classmethod
    def of(cls, weights: Weights, has_attention: bool) -> Self:
        """Lay out a graph's weights. Raises KeyError or ValueError for another network's."""
        units = weights["branches.0.score.weight"].size
        width = -(-units // LANES) * LANES
        gates = np.zeros((len(BRANCHES), _GATES, width, 1 + _CHANNELS + width), np.float32)
        score = np.zeros((len(BRANCHES), width + 1), np.float32)
        for branch in range(len(BRANCHES)):
            of = {name.removeprefix(f"branches.{branch}."): each for name, each in weights.items()}
            bias = of["lstm.bias_ih_l0"] + of["lstm.bias_hh_l0"]
            channels = padded(of["lstm.weight_ih_l0"], _GATES * units, _CHANNELS)
            joined = np.column_stack([bias, channels, of["lstm.weight_hh_l0"]])
            gates[branch] = padded(joined.reshape(_GATES, units, -1), *gates.shape[1:])
            score[branch, :units], score[branch, -1:] = of["score.weight"], of["score.bias"]
        by_block = gates.reshape(len(BRANCHES), _GATES, width // LANES, LANES, -1)
        return cls(
            weights["scaling.mean"].reshape(SERIES_WIDTH).copy(),
            weights["scaling.scale"].reshape(SERIES_WIDTH).copy(),
            aligned(by_block.transpose(0, 2, 4, 1, 3)),
            score,
            ATTENTION_GAIN if has_attention else 0.0,
        )


def aligned(values: Floats) -> Floats:
    """Give a copy that starts on a cache line, so that no lanes are read from two."""
    room = np.empty(values.size + LANES, np.float32)
    start = -(room.ctypes.data // room.itemsize) % LANES
    copy = room[start : start + values.size].reshape(values.shape)
    copy[:] = values
    return copy


def encode(weights: EncoderWeights, rows: Floats) -> tuple[Floats, Floats]:
    """Give contexts [row, branch, unit], 0 for an unknown feed, and attention [row, step].

    A branch is run from its first step that differs from the row before, which changes no bit.
    """
    width = weights.score.shape[1] - 1
    contexts = np.zeros((len(rows), len(BRANCHES), width), np.float32)
    attention = np.empty((len(rows), SERIES_WIDTH), np.float32)
    # Each branch's states follow a row of zeros, from which it starts.
    hidden, cells = np.zeros((2, SERIES_WIDTH + len(BRANCHES), width), np.float32)
    channels = np.empty((SERIES_WIDTH, _CHANNELS), np.float32)
    shares = np.empty(SERIES_WIDTH, np.float32)
    rows = np.ascontiguousarray(rows, np.float32)
    _encode(*weights, rows, channels, hidden, cells, shares, contexts, attention)
    return contexts, attention


@compiled
def _encode(
    mean: Floats,
    scale: Floats,
    gates: Floats,
    score: Floats,
    gain: float,
    rows: Floats,
    channels: Floats,
    hidden: Floats,
    cells: Floats,
    shares: Floats,
    contexts: Floats,
    attention: Floats,
) -> None:
    for row in range(len(rows)):
        for branch in range(len(gates)):
            first, end = _EDGES[branch], _EDGES[branch + 1]
            start = first
            while row and start < end and _is_same(rows[row, start], rows[row - 1, start]):
                start += 1
            start -= start % LANES
            _fill_channels(rows[row], mean, scale, start, end, channels)
            states, used = hidden[branch:], 1 if branch else _CHANNELS
            _run_lstm(gates[branch], channels, used, start, end, states, cells[branch:])
            _weigh(score[branch], gain, states, start, end, shares)
            whole = 0.0
            for step in range(first, end, LANES):
                whole += total(load(shares, step))
            for step in range(first, end, LANES):
                store(attention[row], step, load(shares, step) / whole)
            if branch == 0 or not math.isnan(rows[row, FEEDS[branch - 1]]):
                _pool(states, attention[row], first, end, contexts[row, branch])


@inlined
def _is_same(one: float, other: float) -> bool:
    return one == other or (math.isnan(one) and math.isnan(other))


@inlined
def standardised(value: float, mean: float, scale: float) -> float:
    """Give a bounded z-score; 0, the mean, for an unknown."""
    score = (value - mean) * scale
    return 0.0 if math.isnan(score) else min(max(score, -LIMIT_SD), LIMIT_SD)


@inlined
def _fill_channels(
    row: Floats, mean: Floats, scale: Floats, start: int, end: int, channels: Floats
) -> None:
    for step in range(start, end):
        value = row[step]
        level = standardised(math.log(value + np.float32(1)), mean[step], scale[step])
        channels[step, 0] = level
        if step < len(_RECENCY):
            is_missing = math.isnan(value)
            over_75 = np.float32(((200.0 if is_missing else value) - 75) / 10)
            channels[step, 1], channels[step, 2] = 4 / (1 + math.exp(over_75)), is_missing
            channels[step, 3], channels[step, 4] = _RECENCY[step], _RECENCY[step] * level


@inlined
def _run_lstm(
    gates: Floats, channels: Floats, used: int, start: int, end: int, hidden: Floats, cells: Floats
) -> None:
    """Fill row `step + 1` of `hidden` and `cells` from row `step`."""
    blocks, sources, width = gates.shape[0], gates.shape[1], hidden.shape[1]
    for step in range(start, end):
        for block in range(blocks):
            at = block * sources * _GATES * LANES
            sums = (
                load(gates, at),
                load(gates, at + LANES),
                load(gates, at + 2 * LANES),
                load(gates, at + 3 * LANES),
            )
            for channel in range(used):
                sums = _added(sums, gates, block * sources + 1 + channel, channels[step, channel])
            for unit in range(width):
                source = block * sources + 1 + _CHANNELS + unit
                sums = _added(sums, gates, source, hidden[step, unit])
            admit, keep, candidate, emit = sums
            at = step * width + block * LANES
            cell = sigmoid(keep) * load(cells, at) + sigmoid(admit) * tanh(candidate)
            store(cells, at + width, cell)
            store(hidden, at + width, sigmoid(emit) * tanh(cell))


@inlined
def _added(sums: _Sums, gates: Floats, source: int, value: float) -> _Sums:
    at = source * _GATES * LANES
    return (
        multiply_add(value, load(gates, at), sums[0]),
        multiply_add(value, load(gates, at + LANES), sums[1]),
        multiply_add(value, load(gates, at + 2 * LANES), sums[2]),
        multiply_add(value, load(gates, at + 3 * LANES), sums[3]),
    )


@inlined
def _weigh(
    score: Floats, gain: float, hidden: Floats, start: int, end: int, shares: Floats
) -> None:
    """Give each step its attention, before that is scaled to a sum of 1."""
    width = hidden.shape[1]
    for step in range(start, end):
        level = np.float64(score[width])
        for unit in range(0, width, LANES):
            level += total(load(score, unit) * load(hidden[step + 1], unit))
        shares[step] = level
    for step in range(start, end, LANES):
        store(shares, step, exp(gain * tanh(load(shares, step))))


@inlined
def _pool(hidden: Floats, attention: Floats, first: int, end: int, context: Floats) -> None:
    for unit in range(0, len(context), LANES):
        pooled = load(context, unit)
        for step in range(first, end):
            pooled += attention[step] * load(hidden[step + 1], unit)
        store(context, unit, pooled)
