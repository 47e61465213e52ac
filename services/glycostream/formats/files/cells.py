"""Reads the numbers and words that stand in a table's cells."""

import re
import unicodedata
from functools import lru_cache
from typing import Final

_NUMBER: Final = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)
_GROUPED: Final = re.compile(r"\d{1,3}(?P<mark>[,.'’ ])\d{3}((?P=mark)\d{3})*([.,]\d+)?")
_WITH_UNIT: Final = re.compile(r"(.*?)\s*(mg ?/? ?dl|mmol(?: ?/? ?l)?)", re.IGNORECASE)
_DOSE_UNIT: Final = re.compile(r"\s*(g|grams?|i?u|ie|units?)( ?/ ?hr?)?$", re.IGNORECASE)
_DURATION: Final = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d))?")
_BLANKS: Final = frozenset(
    {
        ".",
        "/",
        "?",
        "na",
        "n/a",
        "#n/a",
        "nan",
        "null",
        "none",
        "\\n",
    }
)
_LOW: Final = frozenset(
    {"low", "lo", "niedrig", "bas", "basse", "bajo", "baja", "basso", "baixo", "laag", "lag", "lav"}
)
_HIGH: Final = frozenset(
    {"high", "hi", "hoch", "haut", "eleve", "alto", "alta", "hoog", "hog", "høy", "høj"}
)
# No sensor's range starts above 55 mg/dL or ends below 22 mmol/L.
_LOWEST_CEILING: Final = 20.0
_LONGEST_READING: Final = 40
_HIGHEST_FLOOR: Final = 55.0


@lru_cache(maxsize=1024)
def words(text: str) -> str:
    """Reduce a label to lower-case words without accents: "Glucose_(mg/dL)" to "glucose mg dl"."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"[^\W_]+", plain))


def as_cell(value: object) -> str:
    """Write a JSON value as a cell would hold it. Nested values have no place in one."""
    if value is None or isinstance(value, dict | list):
        return ""
    return str(value).encode(errors="replace").decode().strip()


def is_blank(cell: str) -> bool:
    """Whether the cell is empty, or holds one of the usual marks for a missing value."""
    return not cell or not cell.strip("-–—") or cell.lower() in _BLANKS


@lru_cache(maxsize=8192)
def number(cell: str) -> float | None:
    """Read a number with a decimal point or comma. None for anything else.

    A lone comma is always decimal: no reading or dose reaches a thousand.
    """
    if len(cell) > _LONGEST_READING:
        return None
    cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    if grouped := _GROUPED.fullmatch(cell):
        return number(cell.replace(grouped["mark"], ""))
    return None


@lru_cache(maxsize=8192)
def quantity(cell: str) -> float | None:
    """Read a dose, a rate or grams, with or without the unit beside the number."""
    return number(_DOSE_UNIT.sub("", cell[:_LONGEST_READING]))


def total(*parts: str) -> str:
    """Add up the cells that hold the parts of one dose. One that is no number is given back."""
    filled = [cell for cell in parts if not is_blank(cell)]
    junk = (cell for cell in filled if quantity(cell) is None)
    return next(junk, f"{sum(quantity(cell) or 0 for cell in filled):.6g}" if filled else "")


def minutes(cell: str) -> float | None:
    """Read a duration written as h:mm or h:mm:ss, or as the share of a day that it stands for."""
    if clock := _DURATION.fullmatch(cell):
        return round(int(clock[1]) * 60 + int(clock[2]) + int(clock[3] or 0) / 60, 3)
    days = number(cell)
    return round(days * 1440, 1) if days is not None and 0 <= days <= 1 else None


@lru_cache(maxsize=256)
def unit_named_in(label: str) -> str | None:
    """Find a glucose unit in a header or a cell."""
    label = words(label).replace(" ", "")
    in_mg = "mgdl" in label or "мгдл" in label or "mgperdl" in label
    in_mmol = "mmol" in label or "ммоль" in label
    return None if in_mg == in_mmol else "mg/dL" if in_mg else "mmol/L"


@lru_cache(maxsize=8192)
def glucose_value(cell: str) -> tuple[float | str, str | None]:
    """Read a glucose cell as a number, "LOW" or "HIGH", with its unit if it names one.

    Any other text comes back as it is, for validation to reject.
    """
    unit, cell = None, cell[:_LONGEST_READING]
    if named := _WITH_UNIT.fullmatch(cell):
        cell, unit = named[1], unit_named_in(named[2])
    if (value := number(cell)) is not None:
        return round(value, 6), unit
    limit = number(cell[1:].lstrip("= "))
    if words(cell) in _LOW or (cell[:1] in "<≤" and limit and limit <= _HIGHEST_FLOOR):
        return "LOW", unit
    if words(cell) in _HIGH or (cell[:1] in ">≥" and limit and limit >= _LOWEST_CEILING):
        return "HIGH", unit
    return cell, unit


def blood_value(cell: str) -> tuple[float | str, str | None, float | None]:
    """Read a cell as `glucose_value` does, and also the end of the scale in one like "<20"."""
    value, unit = glucose_value(cell)
    if value not in ("LOW", "HIGH") or cell[:1] not in "<≤>≥":
        return value, unit, None
    limit, _ = glucose_value(cell[1:].lstrip("= "))
    return value, unit, limit if isinstance(limit, float) else None
