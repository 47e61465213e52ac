"""Exact Shapley values for six groups of inputs.

To remove a group is to give it the values of a typical night, the median in training. An input
that is unknown stays unknown, so its contribution is exactly zero.
"""

from math import comb
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.night.features import BRANCHES, EVENING_TRACE, WIDTH, columns_of

_COLUMNS: Final = {
    "evening": (EVENING_TRACE, columns_of("evening"), columns_of("approach")),
    "day": (slice(0, EVENING_TRACE.start), columns_of("day")),
    "history": (columns_of("history"), columns_of("lows")),
    "rag": (BRANCHES["rag"], columns_of("meals")),
    "rai": (BRANCHES["rai"], columns_of("insulin")),
    "glut4": (BRANCHES["glut4"],),
}
GROUPS: Final = tuple(_COLUMNS)

# What a nurse is told of, and what is published for each input, as sums of groups.
DRIVERS: Final = {
    "evening": ("evening",),
    "day": ("day",),
    "history": ("history",),
    "meals": ("rag",),
    "insulin": ("rai", "glut4"),
}
INPUTS: Final = {"cgm": ("evening", "day"), **{group: (group,) for group in GROUPS[2:]}}

# Coalition number n keeps the groups whose bits are set in n. The last is the night as it is.
KEPT: Final = (np.arange(2 ** len(GROUPS))[:, None] >> np.arange(len(GROUPS)) & 1).astype(bool)


def _removed_columns() -> NDArray[np.bool_]:
    removed = np.zeros((len(KEPT), WIDTH), bool)
    for place, parts in enumerate(_COLUMNS.values()):
        for columns in parts:
            removed[~KEPT[:, place], columns] = True
    return removed


def _shapley_weights() -> NDArray[np.float64]:
    players = len(GROUPS)
    by_others = np.array([1 / (players * comb(players - 1, others)) for others in range(players)])
    others = KEPT.sum(axis=1, keepdims=True) - KEPT
    return (np.where(KEPT, 1, -1) * by_others[others]).T


_REMOVED: Final = _removed_columns()
_WEIGHTS: Final = _shapley_weights()

# The four branches need only four runs between them: every pairing of evening and day for
# glucose, with the other three removed in the first run and kept in the last.
ENCODED: Final = [0, 1, 2, len(KEPT) - 1]
RUN_OF_BRANCH: Final = np.column_stack([KEPT[:, 0] + 2 * KEPT[:, 1], 3 * KEPT[:, 3:]])


def coalition_rows(row: NDArray[np.float32], typical: NDArray[np.float32]) -> NDArray[np.float32]:
    """Give the row as each coalition sees it, cut to the model's inputs as `typical` is."""
    row, removed = row[: len(typical)], _REMOVED[:, : len(typical)]
    return np.where(removed, np.where(np.isnan(row + typical), row, typical), row)


def shapley_values(probabilities: NDArray[np.float64]) -> dict[str, float]:
    """Share out the difference between this night's probability and a typical night's."""
    return dict(zip(GROUPS, (_WEIGHTS * probabilities).sum(axis=1).tolist(), strict=True))


def summed(values: dict[str, float], sums: dict[str, tuple[str, ...]]) -> dict[str, float]:
    """Add the groups' values up into DRIVERS or INPUTS."""
    # Adding zero turns -0.0 into 0.0.
    return {name: round(sum(values[g] for g in groups), 4) + 0.0 for name, groups in sums.items()}
