"""What is fixed in the forecaster's network, and not learnt.

PyTorch trains the network in training/forecast_net.py, and network.py runs it compiled.
"""

import math
from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.features import COLUMNS, GLUCOSE_COLUMNS, HORIZONS_MIN, columns_of
from glycostream_models.forecast.glucose import SEQUENCE_STEPS

LOW_MG_DL: Final = 70.0
HIGH_MG_DL: Final = 180.0
LIMIT_SD: Final = 8.0  # A scaled input is held within this.

# Both networks learn `labels.low_soon`, the chance of any reading under 70 within each of these
# times, and `labels.low_ahead`. The small one also learns how far glucose falls within them.
LOW_WITHIN_MIN: Final = (15, 20, 30, 60)
LOW_LOGITS: Final = 2 + len(LOW_WITHIN_MIN)
SOON, WITHIN_THE_HOUR, AHEAD = 0, LOW_LOGITS - 2, LOW_LOGITS - 1
# The small network sees no higher reading in training, and has no say there.
NEAR_LOW_MG_DL: Final = 135.0

# The usual size of a change over each horizon, so that all outputs are of order 1.
CHANGE_MG_DL: Final = np.array([3.6 * minutes**0.55 for minutes in HORIZONS_MIN], np.float32)
# What a whole daily dose takes off glucose when nothing opposes it. A tenth of it, given as a rapid
# bolus, is then 53 mg/dL at 120 min: between simglucose's median adult (34) and Loop's curve (90).
MG_DL_PER_DAILY_DOSE: Final = 1000.0

# A bolus keeps at least this share of its whole effect, whatever food came with it.
LEAST_EFFECT: Final = 0.03
SENSITIVITY_SPREAD: Final = 0.35  # p10 and p90 take this much more and less of an excess.
FALSE_WEIGHT: Final = 3.0  # Lets one threshold give like rates of false alerts on both sensors.
FULL_EXCESS_MG_DL: Final = 15.0  # An excess that takes off less is believed only in part.
LOGIT_AT_P90: Final = math.log(9)
NARROWEST_BAND: Final = 0.05  # From the scaled change down to p10, where that is a divisor.
HOUR: Final = HORIZONS_MIN.index(60)
RARE: Final = 4.0  # Taken off the logit of a low, so that training starts near its real rate.

SCALED_COLUMNS: Final = columns_of("now", "usual")
FLAGGED: Final = [
    *(columns_of(block).start for block in ("hour", "hours", "day", "history", "alike")),
    *(COLUMNS.index(f"trace.change_{ago}") for ago in (0, 5, 10)),
]
FLAT_INPUTS: Final = (*COLUMNS[SCALED_COLUMNS], *(f"{COLUMNS[each]}?" for each in FLAGGED))
SEQUENCE: Final = [
    COLUMNS.index(name)
    for ago in reversed(range(0, 10 * SEQUENCE_STEPS, 10))
    for name in (f"trace.change_{ago + 5}", f"trace.change_{ago}", f"trace.level_{ago}")
]
_NEAR_LOW_BLOCKS: Final = ("now.", "nearing.", "clock.", "hour.", "trace.since_")
_NEAR_LOW_NAMES: Final = (
    *(".noise", ".low", ".under_70", "change_rms", "echo_5", "echo_10", "echo_15"),
    *(f".change_{ago}" for ago in range(0, 40, 5)),
    *("hours.min", "history.mean"),
)
NEAR_LOW_INPUTS: Final = [
    place
    for place, name in enumerate(COLUMNS[GLUCOSE_COLUMNS])
    if name.startswith(_NEAR_LOW_BLOCKS) or name.endswith(_NEAR_LOW_NAMES)
]

DOSE_COLUMNS: Final = columns_of("bolus", "lately")
_SPANS_MIN: Final = ((0, 15), (15, 45), (45, 120))
# A term levels off at about this much: an hour within each span, and of a dose lately taken.
# Carbohydrate's sign is turned, so that every term lowers glucose.
_AN_HOUR: Final = (
    ("bolus", 0.015), ("bolus", 0.08), ("basal", 0.03), ("carbs", -8.0), ("carbs", -40.0),
)  # fmt: skip
_LATELY: Final = {"carbs_8": -30.0, "carbs_25": -40.0, "bolus_35": 0.15, "bolus_70": 0.15}


def _terms() -> NDArray[np.float32]:
    """The matrix from the dose columns to the terms."""
    names = COLUMNS[DOSE_COLUMNS]
    unit = dict(zip(names, np.eye(len(names), dtype=np.float32), strict=True))
    within_spans = [
        (unit[f"{block}.{end}"] - unit.get(f"{block}.{start}", 0)) * 60 / (size * (end - start))
        for block, size in _AN_HOUR
        for start, end in _SPANS_MIN
    ]
    lately = [unit[f"lately.{name}"] / size for name, size in _LATELY.items()]
    return np.stack([*within_spans, *lately], axis=1)


TERMS: Final = _terms()
