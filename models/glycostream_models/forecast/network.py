"""The layers of training/forecast_net.py, compiled.

Each row has a lane of its own, so its result is the same to the bit in any batch.
"""

from collections.abc import Mapping
from typing import Final, NamedTuple

import numpy as np

from glycostream_models.activations import sigmoid, softplus, tanh
from glycostream_models.forecast import answers, design
from glycostream_models.forecast.dense import Block, Layer, apply, layer_of, line, set_line
from glycostream_models.forecast.features import GLUCOSE_COLUMNS, SERVED_COLUMNS
from glycostream_models.forecast.glucose import SEQUENCE_STEPS, Floats
from glycostream_models.interface import POINT_FIELDS
from glycostream_models.lanes import LANES, at_least, at_most, filled, where
from glycostream_models.physiology.jit import compiled, inlined

_WIDTH: Final = SERVED_COLUMNS.stop
_FIELDS: Final = len(POINT_FIELDS)
_GLUCOSE: Final = GLUCOSE_COLUMNS.stop
_SCALED: Final = design.SCALED_COLUMNS.stop
_DOSES: Final = design.DOSE_COLUMNS.start
_FLAT: Final = len(design.FLAT_INPUTS)
_TERMS: Final = design.TERMS.shape[1]
_FLAGGED: Final = np.array(design.FLAGGED)
_SEQUENCE: Final = np.array(design.SEQUENCE).reshape(SEQUENCE_STEPS, -1)
_STEP_INPUTS: Final = _SEQUENCE.shape[1]
_NEAR_LOW: Final = np.array(design.NEAR_LOW_INPUTS)


class DenseStack(NamedTuple):
    """Two hidden layers, the outputs, and how the doses lower those."""

    first: Layer
    second: Layer
    out: Layer
    gates: Layer
    doses: Layer


class ForecastLayers(NamedTuple):
    """A forecaster's weights, as `run` takes them."""

    mean: Floats
    scale: Floats
    terms: Layer
    lstm: Layer
    trunk: DenseStack
    near_low: DenseStack


def layers_of(weights: Mapping[str, Floats]) -> ForecastLayers:
    """Arrange weights by their names in PyTorch. Raises KeyError or ValueError for others."""

    def dense(name: str) -> Layer:
        return layer_of(weights[f"{name}.weight"], weights[f"{name}.bias"])

    def stack(name: str, first: str, second: str) -> DenseStack:
        hidden = dense(f"{name}.{first}"), dense(f"{name}.{second}")
        out, gates = dense(f"{name}.out"), dense(f"{name}.doses.gates")
        positive = np.logaddexp(0, 3 * weights[f"{name}.doses.weights"].astype(np.float64))
        return DenseStack(*hidden, out, gates, layer_of(positive.T))

    lstm = layer_of(
        np.hstack([weights["trunk.lstm.weight_ih_l0"], weights["trunk.lstm.weight_hh_l0"]]),
        weights["trunk.lstm.bias_ih_l0"] + weights["trunk.lstm.bias_hh_l0"],
    )
    mean, scale = (weights[f"scaling.{each}"].reshape(_SCALED).copy() for each in ("mean", "scale"))
    trunk, near_low = stack("trunk", "first", "second"), stack("near_low", "layers.0", "layers.2")
    return ForecastLayers(mean, scale, layer_of(design.TERMS.T), lstm, trunk, near_low)


@compiled
def run(layers: ForecastLayers, rows: Floats, points: Floats, chances: Floats) -> None:
    """Fill in the points, and `low_soon` and `warning` as the two rows of `chances`."""
    units, size = len(layers.lstm) // 4, max(_WIDTH, len(layers.lstm) + _FLAT)
    for stack in (layers.trunk, layers.near_low):
        size = max(size, len(stack.first), len(stack.second), len(stack.out), len(stack.doses))
    space = np.empty((10, size, LANES), np.float32)
    known, joined, terms, spare = space[0], space[1], space[2], space[3:6]
    learnt, lowered, near, near_lowered = space[6], space[7], space[8], space[9]
    flat = joined[units:]
    for start in range(0, len(rows), LANES):
        count = min(LANES, len(rows) - start)
        for lane in range(LANES):
            row = rows[start + min(lane, count - 1)]
            for column in range(_WIDTH):
                known[column, lane] = row[column]
        _prepare(layers, known, flat, terms)
        _recur(layers.lstm, flat, joined, spare)
        _run_stack(layers.trunk, joined, terms, learnt, lowered, spare)
        for index in range(len(_NEAR_LOW)):
            set_line(spare[2], index, line(flat, _NEAR_LOW[index]))
        _run_stack(layers.near_low, spare[2], terms, near, near_lowered, spare)

        said = spare[0]
        answers.fill(said, known, learnt, lowered, near, near_lowered)
        for lane in range(count):
            for ahead in range(points.shape[1]):
                for field in range(_FIELDS):
                    points[start + lane, ahead, field] = said[ahead * _FIELDS + field, lane]
            chances[0, start + lane] = said[answers.LOW_SOON, lane]
            chances[1, start + lane] = said[answers.WARNING, lane]


@inlined
def _prepare(layers: ForecastLayers, rows: Block, flat: Block, terms: Block) -> None:
    """Count unknown doses as none, scale the rows, and flag what is unknown of glucose."""
    for column in range(_GLUCOSE, _WIDTH):
        values = line(rows, column)
        set_line(rows, column, where(values == values, values, 0.0))
    for column in range(_SCALED):
        score = (line(rows, column) - layers.mean[column]) * layers.scale[column]
        bounded = at_most(at_least(score, -design.LIMIT_SD), design.LIMIT_SD)
        set_line(flat, column, where(score == score, bounded, 0.0))
    for index in range(len(_FLAGGED)):
        values = line(rows, _FLAGGED[index])
        set_line(flat, _SCALED + index, 1.0 - (values == values))
    apply(layers.terms, rows[_DOSES:], terms)
    for term in range(_TERMS):
        set_line(terms, term, tanh(line(terms, term)))


@inlined
def _recur(lstm: Layer, flat: Block, out: Block, spare: Block) -> None:
    """Put the LSTM's last state in the first lines of `out`."""
    units, inputs, gates, cells = len(lstm) // 4, spare[0], spare[1], spare[2]
    for unit in range(units):
        set_line(cells, unit, filled(0.0))
    for step in range(SEQUENCE_STEPS):
        for index in range(_STEP_INPUTS):
            set_line(inputs, index, line(flat, _SEQUENCE[step, index]))
        apply(lstm, inputs[: _STEP_INPUTS + (units if step else 0)], gates)
        for gate in range(2 * units):
            set_line(gates, gate, sigmoid(line(gates, gate)))
        for unit in range(units):
            added = line(gates, unit) * tanh(line(gates, 2 * units + unit))
            set_line(cells, unit, line(gates, units + unit) * line(cells, unit) + added)
        for unit in range(units):
            state = sigmoid(line(gates, 3 * units + unit)) * tanh(line(cells, unit))
            set_line(inputs, _STEP_INPUTS + unit, state)
    for unit in range(units):
        set_line(out, unit, line(inputs, _STEP_INPUTS + unit))


@compiled
def _run_stack(
    stack: DenseStack, inputs: Block, terms: Block, out: Block, lowered: Block, spare: Block
) -> None:
    wide, hidden = spare[0], spare[1]
    _apply_with_silu(stack.first, inputs, wide)
    _apply_with_silu(stack.second, wide, hidden)
    apply(stack.out, hidden, out)
    apply(stack.gates, hidden, wide)
    for term in range(_TERMS):
        set_line(wide, term, softplus(line(wide, term)) * line(terms, term))
    apply(stack.doses, wide, lowered)


@inlined
def _apply_with_silu(layer: Layer, inputs: Block, outputs: Block) -> None:
    apply(layer, inputs, outputs)
    for index in range(len(layer)):
        set_line(outputs, index, line(outputs, index) * sigmoid(line(outputs, index)))
