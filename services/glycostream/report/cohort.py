"""Describes a group of patients, and the summary sheet that goes with them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median, pstdev, stdev
from typing import Final

import numpy as np

from glycostream.formats.files.cells import is_blank, number, words
from glycostream.formats.files.people import People
from glycostream.report.indices import correlation
from glycostream.report.patient import PatientReport

_RANGES: Final = ("below_pct", "in_range_pct", "above_pct")
_FROM_THE_SENSOR: Final = {
    "Time below range": "below_pct",
    "Time in range": "in_range_pct",
    "Time above range": "above_pct",
    "Mean sensor glucose": "mean_mg_dl",
    "Sensor glucose CV": "cv_pct",
}
_MOST_CATEGORIES: Final = 6
_MOST_CORRELATED_COLUMNS: Final = 40
_FEWEST_PAIRS: Final = 5
_NUMERIC_SHARE: Final = 0.8
_NO: Final = ("no", "none", "false")


@dataclass(frozen=True)
class Statistics:
    """Of one numeric column. `sd` is the sample standard deviation."""

    n: int
    mean: float
    sd: float | None
    min: float
    median: float
    max: float


@dataclass(frozen=True)
class SheetReport:
    """`matched` rows belong to patients in the report, and `ranges` is of those patients."""

    name: str
    rows: int
    matched: int
    ranges: dict[str, dict[str, float]]
    statistics: dict[str, Statistics]
    categories: dict[str, dict[str, int]]
    correlations: dict[str, dict[str, float | None]]


def range_spread(patients: Sequence[PatientReport]) -> dict[str, dict[str, float]]:
    """The mean and population standard deviation of each range, every recording counting once."""
    columns = {name: [getattr(patient, name) for patient in patients] for name in _RANGES}
    return {name: {"mean": fmean(pct), "sd": pstdev(pct)} for name, pct in columns.items() if pct}


def describe_sheet(people: People, patients: Sequence[PatientReport]) -> SheetReport:
    """Describe each column, and correlate the columns with each other and with the sensor's."""
    by_id = {patient.patient_id.casefold(): patient for patient in patients}
    of_row = [by_id.get(patient_id.casefold()) for patient_id in people.ids]
    statistics, categories = {}, {}
    variables: dict[str, list[float | None]] = {}
    for label, cells in people.columns.items():
        numbers = [number(cell) for cell in cells]
        known = [value for value in numbers if value is not None]
        # In a list of complications, "none" is an answer.
        answers = [cell.casefold() for cell in cells if words(cell) in _NO or not is_blank(cell)]
        if known and len(known) >= _NUMERIC_SHARE * sum(not is_blank(cell) for cell in cells):
            statistics[label], variables[label] = _statistics(known), numbers
        elif any(words(answer) in _NO for answer in answers):
            variables[label] = [_as_yes_or_no(cell) for cell in cells]
            categories[label] = {"yes": variables[label].count(1), "no": variables[label].count(0)}
        elif 0 < len(set(answers)) <= min(_MOST_CATEGORIES, len(answers) / 2):
            categories[label] = dict(Counter(answers).most_common())
    variables = dict(list(variables.items())[:_MOST_CORRELATED_COLUMNS])
    for label, name in _FROM_THE_SENSOR.items():
        variables.setdefault(label, [getattr(patient, name, None) for patient in of_row])
    matched = {patient.patient_id: patient for patient in of_row if patient}
    return SheetReport(
        name=people.name,
        rows=len(people.ids),
        matched=sum(patient is not None for patient in of_row),
        ranges=range_spread(list(matched.values())),
        statistics=statistics,
        categories=categories,
        correlations=_correlations(variables),
    )


def _statistics(values: list[float]) -> Statistics:
    deviation = stdev(values) if len(values) > 1 else None
    return Statistics(
        len(values), fmean(values), deviation, min(values), median(values), max(values)
    )


def _as_yes_or_no(cell: str) -> float | None:
    if words(cell) in _NO:
        return 0
    return None if is_blank(cell) or words(cell) == "unknown" else 1


def _correlations(variables: dict[str, list[float | None]]) -> dict[str, dict[str, float | None]]:
    arrays = {label: np.array(values, dtype=np.float64) for label, values in variables.items()}
    varying = {k: v for k, v in arrays.items() if correlation(v, v, _FEWEST_PAIRS) is not None}
    return {
        label: {
            other: correlation(ours, theirs, _FEWEST_PAIRS) for other, theirs in varying.items()
        }
        for label, ours in varying.items()
    }
