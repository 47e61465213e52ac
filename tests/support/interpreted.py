"""Runs kernels as a process does that has loaded none, whatever this process has loaded."""

import sys
from contextlib import contextmanager

import pytest
from numba.core.dispatcher import Dispatcher


@contextmanager
def never_compiled():
    with pytest.MonkeyPatch.context() as patch:
        for name, module in list(sys.modules.items()):
            if name.startswith("glycostream_"):
                for attribute, value in list(vars(module).items()):
                    if isinstance(value, Dispatcher):
                        patch.setattr(module, attribute, value.py_func)
        yield
