"""The 5-minute grid that every model reads, from a sensor of any sampling interval."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled

STEP_S: Final = 300
DAY_STEPS: Final = 288

# A 15-minute sensor's readings are joined, with room for jitter. Anything wider is a gap.
MAX_JOINED_S: Final = 1260
# A reading that comes longer than this after the last is taken as a slow sensor's.
SLOW_SPACING_S: Final = 720


@compiled
def resample(readings: NDArray[np.void], end: int, steps: int) -> NDArray[np.float32]:
    """Give glucose at `steps` points 5 minutes apart, the last at `end`; NaN where missing.

    `readings` are READING records in time order. Those later than `end` are never used.
    """
    grid = np.full(steps, np.nan, np.float32)
    newest = len(readings) - 1
    while newest >= 0 and readings[newest]["at"] > end:
        newest -= 1
    before = newest
    for step in range(steps - 1, -1, -1):
        moment = end - (steps - 1 - step) * STEP_S
        while before >= 0 and readings[before]["at"] > moment:
            before -= 1
        since = moment - np.int64(readings[before]["at"]) if before >= 0 else MAX_JOINED_S
        until = np.int64(readings[before + 1]["at"]) - moment if before < newest else MAX_JOINED_S
        if since + until <= MAX_JOINED_S and before < newest:
            left, right = readings[before]["mg_dl"], readings[before + 1]["mg_dl"]
            grid[step] = left + (right - left) * since / (since + until)
        elif since < STEP_S:
            grid[step] = readings[before]["mg_dl"]
        elif until <= STEP_S // 2:
            grid[step] = readings[before + 1]["mg_dl"]
    return grid
