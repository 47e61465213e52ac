"""Records are stored two hours to a field, so that one new record rewrites little."""

from collections.abc import Mapping
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.jit import compiled

CHUNK_S: Final = 2 * 3600


def joined(
    chunks: Mapping[int, bytes], layout: np.dtype[np.void]
) -> tuple[NDArray[np.void], NDArray[np.int64]]:
    """Give the records of chunks, which are by number, and when each one's chunk begins."""
    sizes = [len(data) for data in chunks.values()]
    if any(size % layout.itemsize for size in sizes):
        raise ValueError("a stored chunk is damaged: it ends within a record")
    starts = np.array([number * CHUNK_S for number in chunks], np.int64)
    counts = np.array(sizes, np.int64) // layout.itemsize
    return np.frombuffer(b"".join(chunks.values()), layout), starts.repeat(counts)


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
