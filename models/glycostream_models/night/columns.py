"""The layout of the night model's row: the thesis's four series, then summary features."""

from functools import cache
from typing import Final

import numpy as np

from glycostream_models.grid import DAY_STEPS
from glycostream_models.night import history, proneness, summaries
from glycostream_models.night.summaries import EVENING_STEPS

NIGHT_STEPS: Final = 144

BRANCHES: Final = {
    "cgm": slice(0, DAY_STEPS),
    **{
        name: slice(DAY_STEPS + place * NIGHT_STEPS, DAY_STEPS + (place + 1) * NIGHT_STEPS)
        for place, name in enumerate(("rag", "rai", "glut4"))
    },
}
SERIES_WIDTH: Final = BRANCHES["glut4"].stop

_BLOCKS: Final = {
    "setting": ("hour_sin", "hour_cos", "weekend", "spacing", "reading_age", "covered", "nights"),
    "evening": summaries.EVENING,
    "day": summaries.DAY,
    "history": history.HISTORY,
    "meals": summaries.FEED,
    "insulin": summaries.FEED,
    "approach": proneness.APPROACH,
    "lows": proneness.LOWS,
}
FEATURES: Final = tuple(f"{block}.{name}" for block, names in _BLOCKS.items() for name in names)
WIDTH: Final = SERIES_WIDTH + len(FEATURES)
# Features are only ever added at the end, so an older model takes the start of today's row.
FORMAT_1_FEATURES: Final = FEATURES[: -len(proneness.APPROACH + proneness.LOWS)]


def column_of(feature: str) -> int:
    """Locate one of FEATURES in the row."""
    return SERIES_WIDTH + FEATURES.index(feature)


@cache
def columns_of(block: str) -> slice:
    """Locate a block of features in the row. Its first column is NaN if all of it is unknown."""
    start = column_of(f"{block}.{_BLOCKS[block][0]}")
    return slice(start, start + len(_BLOCKS[block]))


EVENING_TRACE: Final = slice(DAY_STEPS - EVENING_STEPS, DAY_STEPS)
PUMP_FEATURES: Final = slice(columns_of("meals").start, columns_of("insulin").stop)
HISTORY_FEATURES: Final = np.r_[columns_of("history"), columns_of("lows")]
