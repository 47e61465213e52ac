"""The 5-minute grid that every model reads, from a sensor of any sampling interval."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled, inlined

STEP_S: Final = 300
DAY_STEPS: Final = 288

# A 15-minute sensor's readings are joined, with room for jitter. Anything wider is a gap.
MAX_JOINED_S: Final = 1260
# A reading that comes longer than this after the last is taken as a slow sensor's.
SLOW_SPACING_S: Final = 720

_FAR_S: Final = 2**40  # Stands for the distance to a reading that does not exist.


@compiled
def resample(readings: NDArray[np.void], end: int, steps: int) -> NDArray[np.float32]:
    """Give glucose at `steps` points 5 minutes apart, the last at `end`; NaN where missing.

    `readings` are READING records in time order. Those later than `end` are never used.
    """
    grid = np.empty(steps, np.float32)
    fill_grid(grid, readings, end)
    return grid


@inlined
def fill_grid(grid: NDArray[np.float32], readings: NDArray[np.void], end: int) -> None:
    """As `resample`, into an array of the caller's."""
    unread = len(readings)
    while unread > 0 and readings[unread - 1]["at"] > end:
        unread -= 1
    step, moment = len(grid) - 1, end
    right_at, right = end + _FAR_S, np.float32(np.nan)
    while step >= 0:
        # The points from one reading up to the next, going back in time.
        left_at, left = end - _FAR_S, np.float32(np.nan)
        if unread > 0:
            unread -= 1
            left_at, left = readings[unread]["at"], readings[unread]["mg_dl"]
        while step >= 0 and moment >= left_at:
            if right_at - left_at <= MAX_JOINED_S:
                grid[step] = left + (right - left) * (moment - left_at) / (right_at - left_at)
            elif moment - left_at < STEP_S:
                grid[step] = left
            else:
                grid[step] = right if right_at - moment <= STEP_S // 2 else np.nan
            step, moment = step - 1, moment - STEP_S
        right_at, right = left_at, left
