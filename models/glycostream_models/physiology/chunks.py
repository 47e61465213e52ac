"""Records are stored two hours to a field, so that one new record rewrites little."""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled

CHUNK_S: Final = 2 * 3600


def by_chunk(times: NDArray[np.int64], stored: NDArray[np.uint8]) -> dict[int, bytes]:
    """Cut records of one size, in time order, at the chunks' edges."""
    data = stored.tobytes()
    return {number: data[start:end] for number, start, end in _cuts(times, len(data)).tolist()}


@compiled
def _cuts(times: NDArray[np.int64], size: int) -> NDArray[np.int64]:
    cuts, count = np.empty((len(times), 3), np.int64), 0
    for index in range(len(times)):
        if index == 0 or times[index] // CHUNK_S != cuts[count - 1, 0]:
            cuts[count, 0], cuts[count, 1] = times[index] // CHUNK_S, index * size // len(times)
            count += 1
        cuts[count - 1, 2] = (index + 1) * size // len(times)
    return cuts[:count]
