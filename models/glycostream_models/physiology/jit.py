"""How the kernels are compiled.

Fast-math stays off: it would let two inlined copies of one formula round differently, and a
rewound run must equal an in-order run to the bit.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit
from numba.core.types.misc import unliteral

from glycostream_models.kernels.cache import KernelCache
from glycostream_models.kernels.modes import allow_interpreting
from glycostream_models.kernels.sources import fingerprint

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk where possible."""
    if source := fingerprint(function.__module__ or ""):
        function.__qualname__ += f"_{source}"
    kernel = _jit(function, no_cfunc_wrapper=True)
    if source and kernel is not function:
        kernel._cache = KernelCache(function)
    return cast(_Function, kernel)


def inlined(function: _Function) -> _Function:
    """Compile a function into its callers, so that constant arguments fold away.

    It counts no references, which would cost more than the arithmetic, so it cannot allocate.
    """
    return cast(_Function, _jit(function, forceinline=True, no_cfunc_wrapper=True, _nrt=False))


def expanded(function: _Function) -> _Function:
    """Copy a function into its callers before they are compiled. It may call any kernel.

    The compiler optimises a kernel again with each that calls it, so chains of them are kept short.
    """
    return cast(_Function, _jit(function, inline="always"))


def _jit(function: Callable[..., Any], **options: bool | str) -> Any:
    kernel = njit(error_model="numpy", **options)(function)
    if kernel is not function:  # NUMBA_DISABLE_JIT leaves it as it is.
        allow_interpreting(kernel)
        # Numba would compile it again for each constant that a caller passes.
        template_for = kernel.get_call_template
        kernel.get_call_template = lambda args, kws: template_for([*map(unliteral, args)], kws)
    return kernel
