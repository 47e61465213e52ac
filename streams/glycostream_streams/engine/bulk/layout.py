"""The records that the kernels read and write. Times are epoch seconds unless named in ms."""

from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology.doses import RECORD_BYTES
from glycostream_models.physiology.rows import Bytes

Records = NDArray[np.void]

NO_ROW: Final = -1
OTHER, READING, RATE = range(3)

# One timeline entry. It has no padding, so that `struct` can write it.
EVENT: Final = np.dtype(
    [
        ("dose", f"S{RECORD_BYTES}"),  # A rate, as the dose log holds it.
        ("row", "i4"),
        ("at_ms", "i8"),
        ("received_ms", "i8"),
        ("amount", "f8"),  # In mg/dL or U/h.
        ("key", "u8"),
        ("sensor_name", "u8"),
        ("kind", "u1"),
        ("in_mmol", "?"),
    ]
)

CHART_ROW: Final = np.dtype(
    [
        # The last arrival before a night or a move of the window. LONG_AGO: the row is not in use.
        ("until_ms", "i8"),
        ("earliest_at", "i8"),  # For an event's stamp.
        ("utc_offset_s", "i8"),
        ("history_start", "i8"),
        ("weight_kg", "f8"),  # 0 is unknown.
        ("largest_rate", "f8"),  # Negative if every dose must be checked.
        ("sensor_name", "u8"),
        ("sensor", "i8"),
        ("has_retractions", "?"),
        ("site_defaults", "?"),
        # The kernel changes the rest.
        ("is_changed", "?"),
        ("in_mmol", "?"),
        ("reading_after", "i8"),  # A reading stamped up to this is not simply the next.
        ("readings", "i8"),
        ("newest_at", "i8"),
        ("heard_at", "i8"),
        ("read_at", "i8"),
        ("last_event_at", "i8"),
    ],
    align=True,
)

# A live reading, as the rules and the forecast need it.
LIVE: Final = np.dtype(
    [
        ("row", "i8"),  # NO_ROW: the patient's objects took it.
        ("at_ms", "i8"),
        ("received_ms", "i8"),
        ("key", "u8"),
        ("sensor", "i8"),
        ("gap_s", "i8"),
        ("mg_dl", "f8"),
        ("trend_mg_dl_min", "f8"),  # NaN is unknown, here and in the next three.
        ("warning_score", "f8"),
        ("insulin_on_board_u", "f8"),
        ("carbs_on_board_g", "f8"),
        ("slow_sensor", "?"),
        ("in_mmol", "?"),
        ("flat", "?"),
        ("frozen", "?"),
        ("like_compression", "?"),
        ("site_defaults", "?"),
    ],
    align=True,
)

# Which readings the rules need not hear: see `Quiet` in rule.py.
WATCH_ROW: Final = np.dtype(
    [
        ("lowest_mg_dl", "f8"),
        ("highest_mg_dl", "f8"),
        ("score_under", "f8"),
        ("until", "i8"),
        ("sensor", "i8"),
        ("in_mmol", "?"),
        # The kernel changes the rest.
        ("is_changed", "?"),
        ("silent_at", "i8"),
    ],
    align=True,
)


class RowArrays(NamedTuple):
    """The parts of a row whose length differs by patient."""

    readings: Records  # The window with its spare room, read-only as a model takes it,
    writable_readings: Records  # and the same memory again.
    history: Bytes
    log: Bytes
    plan: Bytes
    states: NDArray[np.float64]
    effects: NDArray[np.float32]
