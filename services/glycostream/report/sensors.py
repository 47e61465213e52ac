"""Makes one trace of a patient who wore several sensors at once.

Two sensors can be 40 mg/dL apart. Taken in turn, their readings would be a zigzag that no patient
had, and would break up every episode that only one of them saw.
"""

from collections import Counter
from collections.abc import Hashable, Sequence
from typing import Final

import numpy as np
from numpy.typing import NDArray

_UNBROKEN_GAP_S: Final = 20 * 60
# Readings this close to the trace may join it: they can be the same sensor's, under another name.
_AGREES_MG_DL: Final = 10.0
# Some senders put a message's number in `source`. Such names are taken together, as one sensor.
_FEWEST_READINGS: Final = 3
_MOST_SENSORS: Final = 200

Rows = NDArray[np.float64]  # A reading in each: its time in seconds first, and its mg/dL last.


def by_sensor(rows: Rows, sensors: Sequence[Hashable]) -> list[Rows]:
    """Split readings that are in time order, and put the sensor that covers the most time first."""
    common = Counter(sensors).most_common(_MOST_SENSORS)
    numbers = {name: n for n, (name, count) in enumerate(common) if count >= _FEWEST_READINGS}
    of_row = np.array([numbers.get(name, -1) for name in sensors])
    parts = [rows[of_row == number] for number in np.unique(of_row)]
    return sorted(parts, key=lambda part: (-_covered_s(part), part[0, 0], part[:, -1].mean()))


def joined(parts: Sequence[Rows]) -> tuple[Rows, int]:
    """Take the first sensor's readings, and each next one's where they fill a gap or agree.

    Also counts the readings that were left out.
    """
    rows, left_out = parts[0], 0
    for part in parts[1:]:
        at_s = np.concatenate([[-np.inf], rows[:, 0], [np.inf]])
        before = at_s[np.searchsorted(at_s, part[:, 0], side="right") - 1]
        after = at_s[np.searchsorted(at_s, part[:, 0], side="left")]
        apart_mg_dl = np.abs(part[:, -1] - np.interp(part[:, 0], rows[:, 0], rows[:, -1]))
        joins = (after - before > _UNBROKEN_GAP_S) | (apart_mg_dl <= _AGREES_MG_DL)
        left_out += int((~joins).sum())
        rows = np.concatenate([rows, part[joins]])
        rows = rows[np.argsort(rows[:, 0], kind="stable")]
    return rows, left_out


def _covered_s(part: Rows) -> float:
    gaps_s = np.diff(part[:, 0])
    return float(gaps_s[gaps_s <= _UNBROKEN_GAP_S].sum())
