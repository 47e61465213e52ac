"""What both models count as known about a patient at a given moment."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import HISTORY_SLOT_S
from glycostream_models.physiology.jit import compiled, inlined

# After a day with no dose, or no meal, that feed is taken to have stopped: unknown, not zero.
FEED_SILENT_S: Final = 24 * 3600 + 1

HISTORY_DAYS: Final = 14
HISTORY_SLOTS: Final = HISTORY_DAYS * 86_400 // HISTORY_SLOT_S


def age_s(last_at: int | None, at: int) -> int:
    """Give the time since a feed's last event, or FEED_SILENT_S if it has had none."""
    return FEED_SILENT_S if last_at is None else max(at - last_at, 0)


@compiled
def whole_slots(history: NDArray[np.uint8], history_start: int, at: int) -> NDArray[np.uint8]:
    """Give the 14 days of quarter hours that had ended by `at`; 0 where there is no reading.

    The quarter hour under way is left out, since it can hold a reading later than `at`.
    """
    past = np.zeros(HISTORY_SLOTS, np.uint8)
    copy_whole_slots(past, history, history_start, at)
    return past


@inlined
def copy_whole_slots(
    zeroed: NDArray[Any], history: NDArray[np.uint8], history_start: int, at: int
) -> None:
    """As `whole_slots`, into the start of an array of the caller's."""
    first = (at - history_start) // HISTORY_SLOT_S - HISTORY_SLOTS
    source = history[max(first, 0) : max(first + HISTORY_SLOTS, 0)]
    target = zeroed[max(-first, 0) :]
    for slot in range(len(source)):
        target[slot] = source[slot]
