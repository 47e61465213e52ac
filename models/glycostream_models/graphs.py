"""Reads the weights out of an ONNX graph. The `onnx` package comes only with the training extra."""

from collections import defaultdict
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

Weights = dict[str, NDArray[np.float32]]

# Field numbers in onnx.proto: of a model, of a graph, of a node and of a tensor.
_GRAPH: Final = 7
_NODE, _INITIALIZER = 1, 5
_INPUT, _OUTPUT, _OPERATOR = 1, 2, 4
_SHAPE, _TYPE, _NAME, _DATA = 1, 2, 8, 9
_FLOAT: Final = 1

# Protocol Buffers' wire types.
_VARINT, _DELIMITED = 0, 2
_FIXED_BYTES: Final = {1: 8, 5: 4}


def weights_of(model: bytes) -> Weights:
    """Give each weight under the name that it has in PyTorch."""
    graph = _fields(_fields(model)[_GRAPH][0])
    weights = {
        tensor[_NAME][0].decode(): np.frombuffer(tensor[_DATA][0], "<f4").reshape(tensor[_SHAPE])
        for tensor in map(_fields, graph[_INITIALIZER])
        if tensor[_TYPE] == [_FLOAT]
    }
    # The exporter stores equal weights once, and names the others through Identity nodes.
    for node in map(_fields, graph[_NODE]):
        if node[_OPERATOR] == [b"Identity"] and (source := node[_INPUT][0].decode()) in weights:
            weights[node[_OUTPUT][0].decode()] = weights[source]
    return weights


def padded(values: NDArray[np.float32], *shape: int) -> NDArray[np.float32]:
    """Give a copy with zeros added at the end of each axis, up to that shape."""
    copy = np.zeros(shape, np.float32)
    copy[tuple(map(slice, values.shape))] = values
    return copy


def _fields(message: bytes) -> defaultdict[int, list[Any]]:
    fields: defaultdict[int, list[Any]] = defaultdict(list)
    at = 0
    while at < len(message):
        tag, at = _varint(message, at)
        number, wire_type = divmod(tag, 8)
        if wire_type == _VARINT:
            value, at = _varint(message, at)
            fields[number].append(value)
        else:
            is_delimited = wire_type == _DELIMITED
            size, at = _varint(message, at) if is_delimited else (_FIXED_BYTES[wire_type], at)
            fields[number].append(message[at : at + size])
            at += size
    return fields


def _varint(message: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while message[at] & 0x80:
        value |= (message[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
    return value | message[at] << shift, at + 1
