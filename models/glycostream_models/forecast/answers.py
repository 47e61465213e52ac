"""From the last layers' outputs to forecasts: the end of `ForecastNet.forward`, compiled."""

from typing import Any, Final

from glycostream_models.activations import exp, sigmoid, softplus
from glycostream_models.forecast import design
from glycostream_models.forecast.dense import Block, line, set_line
from glycostream_models.forecast.design import CHANGE_MG_DL, LOGIT_AT_P90, NARROWEST_BAND, RARE
from glycostream_models.forecast.features import (
    HIGHEST_MG_DL,
    HORIZONS_MIN,
    LOWEST_MG_DL,
    SLOW_SENSOR,
    columns_of,
)
from glycostream_models.interface import POINT_FIELDS
from glycostream_models.lanes import at_least, at_most, where
from glycostream_models.physiology.jit import compiled, inlined

_HORIZONS: Final = len(HORIZONS_MIN)
_FIELDS: Final = len(POINT_FIELDS)

# The lines that `fill` writes: each horizon's POINT_FIELDS, and then these two.
LOW_SOON: Final = _HORIZONS * _FIELDS
WARNING: Final = LOW_SOON + 1

# Where each of the trunk's outputs begins, and each of the amounts by which doses lower them.
_CHANGE, _BELOW, _ABOVE, _LOW, _HIGH, _LOWS = range(0, 6 * _HORIZONS, _HORIZONS)
_OF_CHANGE, _OF_LOW, _OF_HIGH, _OF_LOWS = range(0, 4 * _HORIZONS, _HORIZONS)
_BOLUS: Final = columns_of("bolus").start
_EXCESS: Final = columns_of("excess").start
_PER_DAILY_DOSE: Final = design.MG_DL_PER_DAILY_DOSE / CHANGE_MG_DL


@compiled
def fill(
    out: Block, rows: Block, learnt: Block, lowered: Block, near: Block, near_lowered: Block
) -> None:
    """Take the rows, and each network's outputs and how far the doses lower them."""
    mg_dl = line(rows, 0)
    moved_first = by_band_in_hour = mg_dl
    for ahead in range(_HORIZONS):
        moved, by_band = _fill_point(out[ahead * _FIELDS :], ahead, rows, learnt, lowered)
        if ahead == 0:
            moved_first = moved
        if ahead == design.HOUR:
            by_band_in_hour = by_band

    lows = out[WARNING + 1 :]
    for index in range(design.LOW_LOGITS):
        trunk = line(learnt, _LOWS + index) + line(lowered, _OF_LOWS + index) - RARE
        both = (trunk + (line(near, index) + line(near_lowered, index) - RARE)) / 2
        logit = where(mg_dl < design.NEAR_LOW_MG_DL, both, trunk)
        set_line(lows, index, sigmoid(logit + moved_first))
    soon, later = line(lows, design.SOON), line(lows, design.AHEAD)
    false = design.FALSE_WEIGHT * (1 - line(lows, design.WITHIN_THE_HOUR))
    warning = where(line(rows, SLOW_SENSOR) > 0, soon, later / (later + false + 1e-6))
    set_line(out, LOW_SOON, soon)
    set_line(out, WARNING, at_least(by_band_in_hour, warning))


@inlined
def _fill_point(out: Block, ahead: int, rows: Block, learnt: Block, lowered: Block) -> Any:
    """Also give how far an excess moves the logit of a low, and a low's chance by the band."""
    mg_dl, size = line(rows, 0), CHANGE_MG_DL[ahead]
    least = line(rows, _BOLUS + ahead) * (design.LEAST_EFFECT * _PER_DAILY_DOSE[ahead])
    drop = line(rows, _EXCESS + ahead) * _PER_DAILY_DOSE[ahead]
    change = line(learnt, _CHANGE + ahead) - line(lowered, _OF_CHANGE + ahead) - least - drop
    below, above = softplus(line(learnt, _BELOW + ahead)), softplus(line(learnt, _ABOVE + ahead))
    spread = design.SENSITIVITY_SPREAD * drop
    p10 = _level(mg_dl + (change - (below + spread)) * size)
    p90 = _level(mg_dl + (change + (above + spread)) * size)

    band = at_least(below, NARROWEST_BAND)
    moved = LOGIT_AT_P90 * drop / band
    low = line(learnt, _LOW + ahead) + line(lowered, _OF_LOW + ahead) - RARE + moved
    high = line(learnt, _HIGH + ahead) - line(lowered, _OF_HIGH + ahead) - moved
    top = at_least(at_least(low, high), 0.0)
    low, high = exp(low - top), exp(high - top)
    whole = low + exp(0 - top) + high
    under = (design.LOW_MG_DL - mg_dl) / size - change
    believed = at_most(drop * (size / design.FULL_EXCESS_MG_DL), 1.0)
    by_band = sigmoid(LOGIT_AT_P90 * under / band) * believed
    # `by_band` goes first, so that a row with no glucose keeps its NaN.
    p_low, p_high = at_least(by_band, low / whole), at_most(1 - by_band, high / whole)

    set_line(out, 0, _level(mg_dl + change * size))
    set_line(out, 1, p10)
    set_line(out, 2, p90)
    set_line(out, 3, _agree(p_low, p10 < design.LOW_MG_DL, p90 < design.LOW_MG_DL))
    set_line(out, 4, _agree(p_high, p90 > design.HIGH_MG_DL, p10 > design.HIGH_MG_DL))
    return moved, by_band


@inlined
def _level(mg_dl: Any) -> Any:
    return at_most(at_least(mg_dl, LOWEST_MG_DL), HIGHEST_MG_DL)


@inlined
def _agree(chance: Any, band_reaches: Any, band_is_past: Any) -> Any:
    least = where(band_is_past, 0.9, where(band_reaches, 0.1, 0.0))
    most = where(band_is_past, 1.0, where(band_reaches, 0.9, 0.1))
    return at_most(at_least(chance, least), most)
