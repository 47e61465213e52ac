"""Clarke's and Parkes's grids, which grade an error by the harm of acting on it."""

from typing import Final

import numpy as np
from numpy.typing import ArrayLike, NDArray

ZONES: Final = "ABCDE"

# The type 1 grid as corners (reference, predicted) in mg/dL. Beyond a line, its zone begins.
PARKES_ABOVE: Final = {
    "B": ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    "C": ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    "D": ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    "E": ((0, 150), (35, 155), (50, 550)),
}
PARKES_BELOW: Final = {
    "B": ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
    "C": ((120, 0), (120, 30), (260, 130), (550, 250)),
    "D": ((250, 0), (250, 40), (550, 150)),
}


def clarke_zones(reference_mg_dl: ArrayLike, predicted_mg_dl: ArrayLike) -> NDArray[np.int64]:
    """Give each pair's place in ZONES."""
    real, said = np.asarray(reference_mg_dl), np.asarray(predicted_mg_dl)
    accurate = (np.abs(said - real) <= 0.2 * real) | ((real < 70) & (said < 70))
    opposite = ((real <= 70) & (said >= 180)) | ((real >= 180) & (said <= 70))
    undetected = ((real < 70) | (real > 240)) & (said >= 70) & (said <= 180)
    overcorrected = ((real >= 70) & (said > real + 110)) | (
        (real >= 130) & (real <= 180) & (said < 1.4 * (real - 130))
    )
    return np.select([accurate, opposite, undetected, overcorrected], [0, 4, 3, 2], default=1)


def parkes_zones(reference_mg_dl: ArrayLike, predicted_mg_dl: ArrayLike) -> NDArray[np.int64]:
    """Give each pair's place in ZONES, on the grid for type 1 diabetes."""
    real, said = np.asarray(reference_mg_dl), np.asarray(predicted_mg_dl)
    zones = np.zeros(real.shape, dtype=np.int64)
    for place, zone in enumerate(ZONES[1:], start=1):
        zones[said > _along(np.array(PARKES_ABOVE[zone]), real)] = place
        if zone in PARKES_BELOW:
            # These lines start upright, so they are read with the axes swapped.
            zones[real > _along(np.array(PARKES_BELOW[zone])[:, ::-1], said)] = place
    return zones


def _along(corners: NDArray[np.int64], x: NDArray[np.float64]) -> NDArray[np.float64]:
    """Follow a line through its corners, and straight on after the last."""
    (x0, y0), (x1, y1) = corners[-2:]
    beyond = np.maximum(x - x1, 0) * (y1 - y0) / (x1 - x0)
    return np.interp(x, corners[:, 0], corners[:, 1]) + beyond
