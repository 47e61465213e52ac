"""The energy of second-order differences (ESOD), which grows as a path zigzags."""

import numpy as np
from numpy.typing import NDArray


def esod(paths: NDArray[np.floating]) -> NDArray[np.floating]:
    """Give each path's energy along the last axis. Forecast over real is 1 if as rough as life."""
    return np.sum(np.diff(paths, n=2) ** 2, axis=-1)
