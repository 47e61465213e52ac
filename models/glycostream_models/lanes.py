"""Sixteen 32-bit floats as one value in compiled code, which the processor works on together.

Numba vectorises a sum only by reordering it as it likes, and keeps no block of sums in registers.
Lanes add, subtract, multiply, divide and compare with each other and with numbers; a comparison
gives 1 or 0 in each lane. A lane's result never depends on another lane.
"""

import operator
from collections.abc import Callable
from typing import Any, Final

from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES: Final = 16

_INT: Final = ir.IntType(32)
_VECTOR: Final = ir.VectorType(ir.FloatType(), LANES)
_ZEROS: Final = _VECTOR(None)
_FRACTION_BITS: Final = 23


class Lanes(types.Type):
    """Numba's type for such a value."""

    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES: Final = Lanes()


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Lanes) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _pick(builder: Any, vector: Any, places: Any) -> Any:
    chosen = ir.VectorType(_INT, len(places))([_INT(place) for place in places])
    return builder.shuffle_vector(vector, vector, chosen)


def _emitting(instructions: Callable[..., Any]) -> Callable[..., Any]:
    """Make Numba's code generator of a function of a builder and vectors. Numbers fill theirs."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for kind, value in zip(signature.args, values, strict=True):
            if kind == _LANES:
                vectors.append(value)
            else:
                number = context.cast(builder, value, kind, types.float32)
                first = builder.insert_element(_ZEROS, number, _INT(0))
                vectors.append(_pick(builder, first, [0] * LANES))
        return instructions(builder, *vectors)

    return emit


def _define(instructions: Callable[..., Any], *symbols: Any) -> None:
    for symbol in symbols:
        type_callable(symbol)(
            lambda _: lambda left, right: _LANES if _LANES in (left, right) else None
        )
        for kinds in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
            lower_builtin(symbol, *kinds)(_emitting(instructions))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, left, right: builder.select(
        builder.fcmp_ordered(sign, left, right), _VECTOR([1.0] * LANES), _ZEROS
    )


def _bound(beyond: str) -> Callable[..., Any]:
    return lambda builder, x, limit: builder.select(
        builder.fcmp_ordered(beyond, x, limit), limit, x
    )


_define(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, operator.truediv)
_define(_comparison("<"), operator.lt)
_define(_comparison(">"), operator.gt)
_define(_comparison("=="), operator.eq)


@intrinsic
def filled(_: Any, number: Any) -> Any:
    """The number in every lane."""
    return _LANES(number), _emitting(lambda _builder, vector: vector)


@intrinsic
def counting(_: Any) -> Any:
    """Each lane's own index."""
    return _LANES(), _emitting(lambda _builder: _VECTOR([float(lane) for lane in range(LANES)]))


@intrinsic
def at_least(_: Any, x: Any, limit: Any) -> Any:
    """Raise to the limit. NaN stays NaN, and a limit of NaN is none."""
    return _LANES(x, limit), _emitting(_bound("<"))


@intrinsic
def at_most(_: Any, x: Any, limit: Any) -> Any:
    """Lower to the limit. NaN stays NaN, and a limit of NaN is none."""
    return _LANES(x, limit), _emitting(_bound(">"))


@intrinsic
def where(_: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """Choose in each lane, by whether the condition is other than 0."""
    return _LANES(condition, then, otherwise), _emitting(
        lambda builder, test, *both: builder.select(builder.fcmp_ordered("!=", test, _ZEROS), *both)
    )


@intrinsic
def multiply_add(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, rounded only once where the processor can."""

    def instructions(builder: Any, *vectors: Any) -> Any:
        kind, name = ir.FunctionType(_VECTOR, [_VECTOR] * 3), f"llvm.fmuladd.v{LANES}f32"
        return builder.call(get_or_insert_function(builder.module, kind, name), vectors)

    return _LANES(left, right, addend), _emitting(instructions)


@intrinsic
def as_exponent(_: Any, x: Any) -> Any:
    """The power of two whose exponent field is the lowest bits of x."""

    def instructions(builder: Any, vector: Any) -> Any:
        bits = builder.bitcast(vector, ir.VectorType(_INT, LANES))
        return builder.bitcast(builder.shl(bits, bits.type([_FRACTION_BITS] * LANES)), _VECTOR)

    return _LANES(x), _emitting(instructions)


@intrinsic
def lane(_: Any, x: Any, index: Any) -> Any:
    """One lane's value. The index is not checked."""
    return types.float32(
        x, types.intp
    ), lambda _context, builder, _signature, values: builder.extract_element(*values)


def _folded(builder: Any, vector: Any, join: Callable[..., Any]) -> Any:
    while half := vector.type.count // 2:
        halves = (_pick(builder, vector, range(start, start + half)) for start in (0, half))
        vector = join(builder, *halves)
    return builder.extract_element(vector, _INT(0))


@intrinsic
def total(_: Any, x: Any) -> Any:
    """The sum of the lanes, taken in 64 bits."""
    wide = ir.VectorType(ir.DoubleType(), LANES)
    return types.float64(x), _emitting(
        lambda builder, vector: _folded(builder, builder.fpext(vector, wide), ir.IRBuilder.fadd)
    )


@intrinsic
def greatest(_: Any, x: Any) -> Any:
    """The greatest of the lanes, none of which may be NaN."""
    return types.float32(x), _emitting(lambda builder, each: _folded(builder, each, _bound("<")))


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(
        builder.gep(data, [start]),
        ir.VectorType(context.get_data_type(kind.dtype), LANES).as_pointer(),
    )


def _is_packed(array: Any, *dtypes: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype in dtypes and array.layout == "C"


@intrinsic
def load(_: Any, array: Any, start: Any) -> Any:
    """Read from contiguous float32 or uint8, counting through all axes. Bounds are not checked."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        vector = builder.load(_address(context, builder, array, *values), align=1)
        return builder.uitofp(vector, _VECTOR) if array.dtype == types.uint8 else vector

    is_known = _is_packed(array, types.float32, types.uint8)
    return (_LANES(array, types.intp), emit) if is_known else None


@intrinsic
def store(_: Any, array: Any, start: Any, lanes: Any) -> Any:
    """Write float32 where `load` reads."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=1)
        return context.get_dummy_value()

    is_known = _is_packed(array, types.float32)
    return (types.none(array, types.intp, _LANES), emit) if is_known else None
