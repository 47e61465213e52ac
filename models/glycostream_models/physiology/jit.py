"""How the kernels are compiled.

Fast-math stays off: it would let two inlined copies of one formula round differently, and a
rewound run must equal an in-order run to the bit.
"""

import re
import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Final, TypeVar

from numba import njit

_Function = TypeVar("_Function", bound=Callable[..., Any])

_OWN_IMPORT: Final = re.compile(r"^from (glycostream[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def _read(module: str) -> tuple[int, frozenset[str]]:
    """Give a module's checksum, and the modules of ours that it takes anything from."""
    source = Path(sys.modules[module].__file__ or "").read_text(encoding="utf-8")
    imported = {
        f"{package}.{name}" if f"{package}.{name}" in sys.modules else package
        for package, names in _OWN_IMPORT.findall(source)
        for name in re.findall(r"(\w+)(?: as \w+)?", names)
    }
    return zlib.crc32(source.encode()), frozenset(imported)


@cache
def _fingerprint(module: str) -> int:
    """Cover every module that a kernel may call into: Numba notices changes to its own only."""
    found, waiting = set(), {module}
    while waiting:
        found |= waiting
        waiting = {each for name in waiting for each in _read(name)[1]} - found
    return zlib.crc32(repr([_read(name)[0] for name in sorted(found)]).encode())


def compiled(function: _Function) -> _Function:
    """Compile a function that Python calls, and keep its machine code on disk where possible."""
    function.__qualname__ += f"_{_fingerprint(function.__module__):08x}"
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
