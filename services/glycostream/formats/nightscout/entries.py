"""Maps a Nightscout entry to a sensor reading."""

from typing import Final

from glycostream.formats.nightscout.fields import Draft, Record, Skipped, number, word
from glycostream_schemas import InvalidEvent, units

_XDRIP_ERROR: Final = 38
_OUT_OF_RANGE: Final[dict[object, str]] = {
    "belowrange": "LOW",
    "aboverange": "HIGH",
    "low": "LOW",
    "high": "HIGH",
    units.SENSOR_LOW_MG_DL: "LOW",
    units.SENSOR_HIGH_MG_DL: "HIGH",
}


def reading(entry: Record) -> Draft:
    """`sgv` is in mg/dL whatever unit the site shows."""
    kind = word(entry, "type")
    if kind == "mbg" or (not kind and "mbg" in entry and "sgv" not in entry):
        raise Skipped("meter reading")
    if kind == "cal":
        raise Skipped("calibration")
    if kind not in ("sgv", "") and "sgv" not in entry:
        raise Skipped("not a sensor reading")
    if limit := _OUT_OF_RANGE.get(word(entry, "condition") or word(entry, "sgv")):
        return {"type": "glucose", "value": limit}
    sgv = number(entry, "sgv")
    if sgv is None:
        raise InvalidEvent("sgv: Field required")
    # From any other uploader 38 is what the sensor measured, and an urgent low.
    from_xdrip = "xdrip" in word(entry, "device")
    if 0 <= sgv <= units.ERROR_CODE_MAX_MG_DL or (sgv == _XDRIP_ERROR and from_xdrip):
        return {"type": "sensor_error", "code": f"{sgv:g}"}
    return {"type": "glucose", "value": _OUT_OF_RANGE.get(sgv, sgv), "unit": "mg/dL"}
