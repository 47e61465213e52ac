"""Exact Shapley values for six groups of inputs.

To remove a group is to give it the values of a typical night, the median in training. An input
that is unknown stays unknown, so its contribution is exactly zero.
"""

from math import comb
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.night.columns import (
    BRANCHES,
    EVENING_TRACE,
    SERIES_WIDTH,
    WIDTH,
    columns_of,
)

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
    return (np.where(KEPT, 1, -1) * by_others[others]).T.copy()


REMOVED: Final = _removed_columns()
_WEIGHTS: Final = _shapley_weights()

# The four branches need only four runs between them: every pairing of evening and day for
# glucose, with the other three removed in the first two runs and kept in the last two.
_ENCODED: Final = np.array([[0, 1], [len(KEPT) - 2, len(KEPT) - 1]])
_RUN_OF_BRANCH: Final = np.column_stack([KEPT[:, 0] + 2 * KEPT[:, 1], 3 * KEPT[:, 3:]])

Floats = NDArray[np.float32]


def without_groups(rows: Floats, typical: Floats) -> Floats:
    """Give rows [night, column] with every group removed."""
    return np.where(REMOVED[0, : len(typical)] & ~np.isnan(rows + typical), typical, rows)


def rows_to_encode(rows: Floats, removed: Floats) -> Floats:
    """Give the four runs of each night, in an order that puts like rows side by side."""
    is_removed = REMOVED[_ENCODED, : rows.shape[1]][:, None]
    return np.where(is_removed, removed[:, None], rows[:, None]).reshape(-1, rows.shape[1])


def by_run(encoded: Floats) -> Floats:
    """Arrange what was computed for `rows_to_encode` as [night, run]. The last is the night."""
    halves = encoded.reshape(2, -1, 2, *encoded.shape[1:])
    return np.concatenate(tuple(halves), axis=1)


def coalition_contexts(runs: Floats) -> Floats:
    """Turn [night, run, branch, unit] into [night and coalition, branch, unit]."""
    return runs[:, _RUN_OF_BRANCH, np.arange(len(BRANCHES))].reshape(-1, *runs.shape[2:])


def coalition_features(rows: Floats, removed: Floats) -> Floats:
    """Give the summary features as each coalition sees them: [night and coalition, feature]."""
    columns = slice(SERIES_WIDTH, rows.shape[1])
    seen = np.where(REMOVED[:, columns], removed[:, None, columns], rows[:, None, columns])
    return seen.reshape(-1, seen.shape[2])


def shapley_values(probabilities: NDArray[np.float64]) -> NDArray[np.float64]:
    """Share out the difference from a typical night: [night, coalition] to [night, group]."""
    return (_WEIGHTS * probabilities[:, None]).sum(axis=2)


def summed(values: NDArray[np.float64], sums: dict[str, tuple[str, ...]]) -> list[dict[str, float]]:
    """Add each night's values up into DRIVERS or INPUTS."""
    is_part = [[group in groups for group in GROUPS] for groups in sums.values()]
    # Adding zero turns -0.0 into 0.0.
    totals = (values[:, None] * np.array(is_part)).sum(axis=2).round(4) + 0.0
    return [dict(zip(sums, each, strict=True)) for each in totals.tolist()]
