"""Settles the unit of a column of glucose values."""

from collections.abc import Iterable
from statistics import median

from glycostream.formats.files.cells import glucose_value, unit_named_in
from glycostream.formats.files.options import ReadError
from glycostream.formats.files.origin import Origin
from glycostream_schemas.units import ERROR_CODE_MAX_MG_DL, MAX_VALUE


def unit_of(label: str, cells: Iterable[str], origin: Origin) -> str | None:
    """Take the unit from the header, else from --unit, else from values that allow only one.

    None if no cell needs one. Raises ReadError where it is open, or the values contradict it.
    """
    values = [
        value
        for value, own_unit in map(glucose_value, filter(None, cells))
        if own_unit is None and isinstance(value, float)
    ]
    named, given, evident = unit_named_in(label), origin.options.unit, _evident_unit(values)
    if named and evident in (named, None):
        if given not in (named, None):
            origin.summary.note(f"the file says {named}, so --unit is not applied")
        return named
    if given or not values:
        return given
    if named:
        raise ReadError(
            f"the file says {named}, but its values (median {median(values):g}) look like "
            f"{evident}. Pass --unit {evident} if they are"
        )
    if evident is None:
        raise ReadError(
            f"the glucose column names no unit, and its values (median {median(values):g}) could "
            "be either. Pass --unit mg/dL or --unit mmol/L"
        )
    origin.summary.note(f"no unit is named; the values are only possible in {evident}")
    return evident


def _evident_unit(values: list[float]) -> str | None:
    if not values:
        return None
    too_high_for_mmol = sum(value > MAX_VALUE["mmol/L"] for value in values) / len(values)
    # In mg/dL such a value would be an error code, and those are whole numbers.
    fractional = sum(v <= ERROR_CODE_MAX_MG_DL and not v.is_integer() for v in values) / len(values)
    if too_high_for_mmol > 0.5 and fractional < 0.05:
        return "mg/dL"
    return "mmol/L" if fractional >= 0.05 and too_high_for_mmol < 0.1 else None
