"""Spares a command that runs for seconds the costs that only a long or numeric job repays."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Final

# Imports and a file's rows make objects that last, and each collection would walk them in vain.
_OBJECTS_BETWEEN_COLLECTIONS: Final = 200_000


@contextmanager
def lean_process() -> Iterator[None]:
    """Collect garbage seldom, and start no threads for linear algebra."""
    if "numpy" not in sys.modules:
        # OpenBLAS starts a thread for each core as it loads, and they spin while they wait.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    thresholds = gc.get_threshold()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)
        atexit.register(gc.freeze)  # Or else the interpreter collects several times as it ends.
