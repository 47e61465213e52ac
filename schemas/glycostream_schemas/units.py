"""Glucose units, and what the ends of a sensor's range mean."""

import re
from functools import lru_cache
from typing import Final, Literal

Unit = Literal["mg/dL", "mmol/L"]

# The rounded factor keeps the consensus limits equal in both units: 3.0 is 54 and 10.0 is 180.
MG_DL_PER_MMOL_L: Final = 18.0

ERROR_CODE_MAX_MG_DL: Final = 12.0
SENSOR_MAX_MG_DL: Final = 600.0  # No sensor reports more. Pumps send status codes such as 777.
SENSOR_LOW_MG_DL: Final = 39.0
SENSOR_HIGH_MG_DL: Final = 401.0

# No sensor reports 35 mmol/L. The limit is tight because 40 "mmol/L" is more likely to be an
# urgent low with the wrong unit than a real reading.
MAX_VALUE: Final[dict[Unit, float]] = {"mg/dL": 1000.0, "mmol/L": 35.0}

_IN_MG_DL: Final = re.compile(r"(\d+(?:\.\d+)?) mg/dL")
_SPELLINGS: Final = {"mg/dl": "mg/dL", "mmol/l": "mmol/L"}


def respelt(value: object) -> object:
    """Give a unit, LOW or HIGH in the contract's letter case. Anything but text is unchanged."""
    return _SPELLINGS.get(value.lower()) or value.upper() if isinstance(value, str) else value


def to_mg_dl(value: float, unit: Unit) -> float:
    """Convert a glucose value to mg/dL."""
    return value if unit == "mg/dL" else round(value * MG_DL_PER_MMOL_L, 4)


def in_unit(sentence: str, unit: Unit) -> str:
    """Restate each amount of a sentence that was written in mg/dL.

    A value that was taken in tenths of a mmol/L comes back exactly, although it was rounded down.
    """
    if unit == "mg/dL":
        return sentence
    return _IN_MG_DL.sub(lambda found: f"{float(found[1]) / MG_DL_PER_MMOL_L:.1f} mmol/L", sentence)


@lru_cache(maxsize=256)
def limit_in_mmol(limit_mg_dl: float) -> float:
    """Move a limit to the nearest tenth of a mmol/L, in mg/dL, for readings taken in that unit.

    13.9 mmol/L is the limit of 250 mg/dL as staff know it, though it converts to 250.2.
    """
    return to_mg_dl(round(limit_mg_dl / MG_DL_PER_MMOL_L, 1), "mmol/L")
