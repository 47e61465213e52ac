"""What a call to a kernel does while the process lacks its machine code.

As a rule it loads the code, or else compiles it. A mode holds for one thread or task, and for the
tasks which that one starts.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from typing import Any, Final

from numba.core.dispatcher import OmittedArg

_MAY_COMPILE: Final = ContextVar("may_compile", default=True)
_MAY_LOAD: Final = ContextVar("may_load", default=True)


class NotCompiled(BaseException):
    """A kernel is in no cache. It is no Exception, so that the engine does not carry on past it."""


def loading_only() -> AbstractContextManager[None]:
    """Raise NotCompiled rather than compile."""
    return _forbidding(_MAY_COMPILE)


def interpreting() -> AbstractContextManager[None]:
    """Run a kernel's Python source rather than wait for Numba, which has one lock for all threads.

    That is a hundred times slower, and NumPy keeps to 32 bits in places where Numba takes 64.
    """
    return _forbidding(_MAY_LOAD)


def refuse_unless_compiling(function: Callable[..., Any]) -> None:
    """Raise NotCompiled under `loading_only`."""
    if not _MAY_COMPILE.get():
        raise NotCompiled(f"{function.__module__}.{function.__name__}")


def allow_interpreting(kernel: Any) -> None:
    """Have a Numba dispatcher heed `interpreting`. Calls to loaded code never come this way."""
    compile_for = kernel._compile_for_args

    def interpreted(*args: Any) -> Any:
        return kernel.py_func(*(a.value if isinstance(a, OmittedArg) else a for a in args))

    def code_for(*args: Any) -> Any:
        return compile_for(*args) if _MAY_LOAD.get() else interpreted

    kernel._compile_for_args = code_for


@contextmanager
def _forbidding(permission: ContextVar[bool]) -> Iterator[None]:
    before = permission.set(False)
    try:
        yield
    finally:
        permission.reset(before)
