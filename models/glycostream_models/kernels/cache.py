"""Takes the place of Numba's cache, which serves only the CPU model that filled it.

Numba also refuses a folder that it cannot write, and neither would do for an image.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, Final

import numba
import numpy as np
from numba.core import config
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from glycostream_models.kernels import files
from glycostream_models.kernels.modes import refuse_unless_compiling
from glycostream_models.kernels.processors import runnable_cpus

# By name, every kernel that this process has loaded or compiled, or was given by another.
in_memory: Final[dict[str, bytes]] = {}

_TOOLS: Final = (sys.version_info[:2], numba.__version__, np.__version__)
_folders: Final = cache(files.cache_folders)
_remove_unused_once: Final = cache(files.remove_unused)


class KernelCache(NullCache):
    """The stored machine code of one function, for each signature and kind of CPU."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Give the compiled function, or None to have Numba compile it."""
        triple, cpu, features = target_context.codegen().magic_tuple()
        # NUMBA_CPU_NAME asks for code for that CPU, and no other.
        portable = [cpu] if config.CPU_NAME else runnable_cpus(features)
        places = [((triple, each, ""), [files.INSTALLED]) for each in portable]
        for target, folders in [*places, ((triple, cpu, features), _folders())]:
            name = self._name(sig, target)
            if data := in_memory.get(name) or files.read(folders, name):
                in_memory[name] = data
                _define_symbols(target_context)
                return CompileResult._rebuild(target_context, *pickle.loads(data))
        refuse_unless_compiling(self._function)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep what Numba has compiled, on disk where possible."""
        if cres.library.has_dynamic_globals:  # Its code holds addresses in this process.
            return
        name = self._name(sig, cres.codegen.magic_tuple())
        in_memory[name] = dumps(cres._reduce())
        if folder := files.write(_folders(), name, in_memory[name]):
            _remove_unused_once(folder)

    def _name(self, sig: Any, target: tuple[str, str, str]) -> str:
        function = self._function
        # The qualified name holds the fingerprint of the source.
        place = function.__module__, function.__qualname__, function.__code__.co_firstlineno
        closure = [dumps(cell.cell_contents) for cell in function.__closure__ or ()]
        options = int(config.OPT), config.BOUNDSCHECK
        key = repr((place, closure, str(sig), target, options, _TOOLS))
        return f"{function.__name__}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"


def _define_symbols(target_context: Any) -> None:
    """Define what machine code may refer to. Numba would import its whole compiler to do so."""
    rtsys.initialize(target_context)
    import_module("numba.cpython.hashing")
