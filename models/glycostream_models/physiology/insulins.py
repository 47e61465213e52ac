"""The insulins that a dose can name, and how fast each leaves the skin.

`rapid` has the published model of subcutaneous.py. Each of the others has a depot of two
first-order stages, with time constants chosen to match its published peak and half-life.
"""

from typing import Any, Final, NamedTuple

import numpy as np

from glycostream_models.physiology.jit import inlined
from glycostream_schemas.insulins import FAST_INSULINS, SLOW_INSULINS, premix


class DepotModel(NamedTuple):
    """Two time constants, and what one labelled unit is worth in injected units."""

    first_h: float
    second_h: float
    potency: float = 1.0


# In the order of INSULINS.
DEPOTS: Final = {
    "ultra-rapid": DepotModel(0.45, 1.1),
    "inhaled": DepotModel(0.15, 0.5, 2 / 3),
    "regular": DepotModel(1.75, 1.75),
    "nph": DepotModel(4.5, 4.5),
    "regular-500": DepotModel(5, 5),
    "detemir": DepotModel(6, 6),
    "glargine-100": DepotModel(3, 17.3),
    "glargine-300": DepotModel(6, 27.4),
    "degludec": DepotModel(3.5, 36),
    "icodec": DepotModel(4, 283),
}
INSULINS: Final = (None, *FAST_INSULINS, *SLOW_INSULINS)
UNNAMED, RAPID, FIRST_DEPOT = range(3)
FIRST_SLOW: Final = INSULINS.index(SLOW_INSULINS[0])
WEEKLY: Final = INSULINS.index("icodec")
INSULIN_COUNT: Final = len(INSULINS)

POTENCY: Final = np.array([1.0, 1.0, *(depot.potency for depot in DEPOTS.values())])
# By this age under 0.04% of a dose is left in its depot.
LASTS_S: Final = np.array(
    [0, 0, *(round(8 * 3600 * (depot.first_h + depot.second_h)) for depot in DEPOTS.values())]
)


def encode(name: str | None) -> tuple[int, int, int]:
    """Give a record's `variant`, `mixed_with` and `mixed_percent`. Raises ValueError."""
    if name in INSULINS:
        return INSULINS.index(name), UNNAMED, 0
    if mix := premix(name or ""):
        slow, fast, fast_percent = mix
        return INSULINS.index(slow), INSULINS.index(fast), fast_percent
    raise ValueError("a dose's insulin is not known")


@inlined
def part_of(dose: Any, part: int) -> tuple[int, float]:
    """The insulin and injected units of a dose's part 0, or of a premix's fast part 1."""
    if part == 0:
        insulin, percent = int(dose["variant"]), 100 - int(dose["mixed_percent"])
    else:
        insulin, percent = int(dose["mixed_with"]), int(dose["mixed_percent"])
    return insulin, float(dose["amount"]) * (percent / 100) * POTENCY[insulin]
