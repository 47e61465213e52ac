"""A dense layer over a block of rows, which has a line for each column and a lane for each row."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.lanes import LANES, filled, load, multiply_add, store
from glycostream_models.physiology.jit import compiled, inlined

Block = NDArray[np.float32]
Layer = NDArray[np.float32]  # For each output, its bias and then its weights.

_AT_ONCE: Final = 6  # The sums of so many outputs fit the registers of AVX2.


def layer_of(weights: NDArray[np.float32], bias: NDArray[np.float32] | None = None) -> Layer:
    """Lay out a layer from weights [output, input]."""
    bias = np.zeros(len(weights), np.float32) if bias is None else bias
    return np.ascontiguousarray(np.column_stack([bias, weights]), np.float32)


@inlined
def line(block: Block, index: int) -> Any:
    """One column of every row."""
    return load(block, index * LANES)


@inlined
def set_line(block: Block, index: int, values: Any) -> None:
    """Write one column of every row."""
    store(block, index * LANES, values)


@compiled
def apply(layer: Layer, inputs: Block, outputs: Block) -> None:
    """Fill the first lines of `outputs`. Lines that `inputs` lacks count as 0."""
    last = len(layer) - 1
    for first in range(0, len(layer), _AT_ONCE):
        # Past the last output, that one is worked out again.
        a, b, c = first, min(first + 1, last), min(first + 2, last)
        d, e, f = min(first + 3, last), min(first + 4, last), min(first + 5, last)
        of_a, of_b, of_c, of_d, of_e, of_f = (
            layer[a],
            layer[b],
            layer[c],
            layer[d],
            layer[e],
            layer[f],
        )
        sum_a, sum_b, sum_c = filled(of_a[0]), filled(of_b[0]), filled(of_c[0])
        sum_d, sum_e, sum_f = filled(of_d[0]), filled(of_e[0]), filled(of_f[0])
        for index in range(min(len(inputs), layer.shape[1] - 1)):
            values, place = line(inputs, index), np.uint64(index + 1)
            sum_a = multiply_add(values, of_a[place], sum_a)
            sum_b = multiply_add(values, of_b[place], sum_b)
            sum_c = multiply_add(values, of_c[place], sum_c)
            sum_d = multiply_add(values, of_d[place], sum_d)
            sum_e = multiply_add(values, of_e[place], sum_e)
            sum_f = multiply_add(values, of_f[place], sum_f)
        set_line(outputs, a, sum_a)
        set_line(outputs, b, sum_b)
        set_line(outputs, c, sum_c)
        set_line(outputs, d, sum_d)
        set_line(outputs, e, sum_e)
        set_line(outputs, f, sum_f)
