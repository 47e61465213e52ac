"""The networks' functions of each lane, to within a few roundings of a 32-bit float."""

import math
from typing import Any, Final

from glycostream_models.lanes import as_exponent, at_least, at_most, multiply_add
from glycostream_models.physiology.jit import inlined

# Results stay far from the subnormal numbers, which some processors take a hundred cycles over.
_EXP_LIMIT: Final = 40.0
# Adding this rounds to a whole number, and leaves it in the lowest bits with an exponent's bias.
_ROUNDER: Final = 1.5 * 2**23 + 127
_LN_2: Final = math.log(2)
_LN_2_HEAD: Final = 355 / 512  # Short enough for its multiples to be exact.


@inlined
def exp(x: Any) -> Any:
    """e to the power of x, with x held within -40 and 40."""
    x = at_most(at_least(x, -_EXP_LIMIT), _EXP_LIMIT)
    rounded = multiply_add(x, 1 / _LN_2, _ROUNDER)
    twos = rounded - _ROUNDER
    rest = multiply_add(twos, _LN_2_HEAD - _LN_2, multiply_add(twos, -_LN_2_HEAD, x))
    series = multiply_add(multiply_add(rest, 1 / 5040, 1 / 720), rest, 1 / 120)
    series = multiply_add(multiply_add(multiply_add(series, rest, 1 / 24), rest, 1 / 6), rest, 0.5)
    return multiply_add(multiply_add(series, rest, 1.0), rest, 1.0) * as_exponent(rounded)


@inlined
def sigmoid(x: Any) -> Any:
    """The logistic function."""
    return 1.0 / (1.0 + exp(0.0 - x))


@inlined
def tanh(x: Any) -> Any:
    """The hyperbolic tangent. Near 0 its error is small against 1, not against its value."""
    return 1.0 - 2.0 / (1.0 + exp(x + x))


@inlined
def softplus(x: Any) -> Any:
    """log(1 + exp(x))."""
    small = exp(at_most(x, 0.0 - x))
    # log(1 + small) is twice the inverse hyperbolic tangent of this ratio, which is at most 1/3.
    ratio = small / (2.0 + small)
    square = ratio * ratio
    series = multiply_add(multiply_add(square, 2 / 13, 2 / 11), square, 2 / 9)
    series = multiply_add(multiply_add(series, square, 2 / 7), square, 2 / 5)
    series = multiply_add(multiply_add(series, square, 2 / 3), square, 2.0)
    return multiply_add(series, ratio, at_least(x, 0.0))
