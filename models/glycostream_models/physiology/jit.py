"""How the kernels are compiled.

Fast-math stays off: it would let two inlined copies of one formula round differently, and a
rewound run must equal an in-order run to the bit.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final, TypeVar

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Numba notices a change only in a function's own file, not in the files that it calls into.
# With this in their names, cached kernels never outlive a change to any model.
_SOURCES: Final = zlib.crc32(
    b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
)


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk where possible."""
    function.__qualname__ += f"_{_SOURCES:08x}"
    try:
        return njit(cache=True, error_model="numpy")(function)
    except RuntimeError:
        # Numba found no writable folder, as in a read-only container: compile in each process.
        return njit(error_model="numpy")(function)


def inlined(function: _Function) -> _Function:
    """Compile a function into its callers, so that constant arguments fold away.

    It counts no references, which would cost more than the arithmetic, so it cannot allocate.
    """
    return njit(error_model="numpy", forceinline=True, no_cfunc_wrapper=True, _nrt=False)(function)
