"""Packs a forecast's numbers into bits, which migration 0013's views read. Nothing is rounded.

The engine publishes few decimals, so each number is a small count of steps. A forecast that has a
number with more decimals, or out of range, is not packed. The layout is stored: never change it.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import chain
from operator import attrgetter
from typing import Annotated, Final, NamedTuple

import msgspec
import numpy as np

_Probability = Annotated[float, msgspec.Meta(ge=0, le=1)]


class _Point(msgspec.Struct, gc=False):
    horizon_min: int
    mg_dl: float
    p10: float
    p90: float
    p_low: _Probability
    p_high: _Probability


class _Curves(msgspec.Struct, gc=False):
    rag: float
    rai: float
    insulin: float
    glut4: float


# This mirrors the schema, at a small part of its cost. A test holds the two together.
class DecodedForecast(msgspec.Struct, gc=False, kw_only=True):
    """A record of `glucose.forecasts`."""

    schema_version: int = 1
    id: str
    at: Annotated[datetime, msgspec.Meta(tz=True)]
    patient_id: str
    site_defaults: bool = False
    model: str
    mg_dl: float
    trend_mg_dl_min: float | None = None
    p_low_soon: _Probability
    points: list[_Point]
    physiology: _Curves | None = None
    insulin_on_board_u: float | None = None
    carbs_on_board_g: float | None = None


class _Slot(NamedTuple):
    """The code of a number is `zero` plus its steps, and the code 0 is null."""

    bits: int
    scale: int  # Steps to a unit.
    zero: int = 1


_OWN: Final = {
    "trend_mg_dl_min": _Slot(16, 100, zero=32768),
    "p_low_soon": _Slot(10, 1000),
    "insulin_on_board_u": _Slot(18, 100),
    "carbs_on_board_g": _Slot(18, 10),
}
_CURVES: Final = dict.fromkeys(("rag", "rai", "insulin", "glut4"), _Slot(30, 10_000))
_POINT: Final = dict.fromkeys(("mg_dl", "p10", "p90"), _Slot(13, 10)) | dict.fromkeys(
    ("p_low", "p_high"), _Slot(10, 1000)
)
_own, _curves, _point = (attrgetter(*names) for names in (_OWN, _CURVES, _POINT))
_horizon: Final = attrgetter("horizon_min")
_NO_CURVES: Final = (None,) * len(_CURVES)
_is_uuid: Final = re.compile("[0-9a-f]{32}").fullmatch
_LONGEST_MIN: Final = 2**31

decode_forecast: Final = msgspec.json.Decoder(DecodedForecast).decode


class PackedNumbers(NamedTuple):
    """A forecast's horizons, and its other numbers as a literal of PostgreSQL's `varbit`."""

    horizons_min: tuple[int, ...]
    bits: str


def pack(forecasts: Sequence[DecodedForecast]) -> list[PackedNumbers | None]:
    """Pack each forecast that a row of `packed_forecasts` would give back exactly."""
    by_horizons = defaultdict(list)
    for place, forecast in enumerate(forecasts):
        is_usual = forecast.schema_version == 1 and forecast.mg_dl > 0
        if is_usual and _is_uuid(forecast.id) and not forecast.at.utcoffset():
            by_horizons[tuple(map(_horizon, forecast.points))].append(place)
    packed: list[PackedNumbers | None] = [None] * len(forecasts)
    for horizons, places in by_horizons.items():
        if all(0 <= minutes < _LONGEST_MIN for minutes in horizons):
            literals = _literals([forecasts[place] for place in places], len(horizons))
            for place, bits in zip(places, literals, strict=True):
                packed[place] = PackedNumbers(horizons, bits) if bits else None
    return packed


def _literals(forecasts: Sequence[DecodedForecast], points: int) -> list[str | None]:
    slots = [*_OWN.values(), *_CURVES.values(), *[*_POINT.values()] * points]
    widths, scales, zeros = np.array(slots).T
    flat: list[float | None] = []
    for forecast in forecasts:
        flat += _own(forecast)
        flat += _curves(forecast.physiology) if forecast.physiology else _NO_CURVES
        flat += chain.from_iterable(map(_point, forecast.points))
    values = np.array(flat, np.float64).reshape(len(forecasts), -1)  # Null becomes NaN.
    with np.errstate(over="ignore"):
        steps = np.rint(values * scales)
    codes = steps + zeros
    is_held = (steps / scales == values) & (codes > 0) & (codes < 2**widths)
    fits = (is_held | np.isnan(values)).all(axis=1)
    words = np.unpackbits(np.where(is_held, codes, 0).astype(">u4").view(np.uint8), axis=1)
    used = np.flatnonzero(np.arange(32, 0, -1) <= widths[:, None])  # Each word's last bits.
    rows = np.packbits(words.take(used, axis=1), axis=1)
    digits, each = rows.tobytes().hex(), 2 * rows.shape[1]
    return [
        "x" + digits[each * row : each * (row + 1)] if does_fit else None
        for row, does_fit in enumerate(fits.tolist())
    ]
