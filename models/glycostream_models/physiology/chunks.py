"""Records are stored two hours to a field, so that one new record rewrites little."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled

CHUNK_S: Final = 2 * 3600


@compiled
def cuts_of(times: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    """Give each chunk's number, and its start and end within the `size` bytes of all records."""
    cuts, count = np.empty((len(times), 3), np.int64), 0
    record_bytes, ends_at = size // max(len(times), 1), 0
    for index in range(len(times)):
        if index == 0 or times[index] >= ends_at:
            cuts[count, 0], cuts[count, 1] = times[index] // CHUNK_S, index * record_bytes
            ends_at, count = (cuts[count, 0] + 1) * CHUNK_S, count + 1
        cuts[count - 1, 2] = (index + 1) * record_bytes
    return cuts[:count]
