"""How the kernels are compiled.

Fast-math stays off: it would let two inlined copies of one formula round differently, and a
rewound run must equal an in-order run to the bit.
"""

import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Final, TypeVar

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

_PHYSIOLOGY: Final = Path(__file__).parent


@cache
def _fingerprint(own_folder: Path) -> int:
    """Cover every file that a kernel may call into: Numba notices changes to its own file only."""
    folders = (own_folder, _PHYSIOLOGY, _PHYSIOLOGY.parent)
    paths = [path for folder in folders for path in sorted(folder.glob("*.py"))]
    return zlib.crc32(b"".join(path.read_bytes() for path in paths))


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk where possible."""
    function.__qualname__ += f"_{_fingerprint(Path(function.__code__.co_filename).parent):08x}"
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
