"""Reads the insulin records of the MIMIC-III demo as events, one list for each hospital stay.

It takes the extracts `insulin_icu.csv.gz` and `insulin_carevue.csv.gz`. Events
are given as mappings, and arrive when they happened.
"""

import csv
import gzip
from collections import defaultdict
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

Fields = dict[str, Any]

_INSULINS = {
    "Insulin - Regular": "regular",
    "Insulin - Humalog": "rapid",
    "Insulin - 70/30": "mix-70-nph-30-regular",
    "Insulin - NPH": "nph",
    "Insulin - Glargine": "glargine-100",
}
_FIRST_DAY = datetime(2024, 1, 1, tzinfo=UTC)  # The source shifts its years past 2099.


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with gzip.open(path, "rt") as file:
        yield from csv.DictReader(file)


def _icu_event(row: dict[str, str]) -> Fields:
    if row["route"] == "iv_infusion":
        lasts = datetime.fromisoformat(row["end"]) - datetime.fromisoformat(row["time"])
        return {
            "type": "temp_basal",
            "units_per_hour": float(row["rate_u_per_h"]),
            "duration_min": lasts / timedelta(minutes=1),
            "route": "intravenous",
        }
    return {
        "type": "bolus",
        "units": float(row["amount"]),
        "insulin_type": _INSULINS[row["drug"]],
        "route": "intravenous" if row["route"] == "iv_push" else "subcutaneous",
    }


def stays(folder: Path) -> Iterator[list[Fields]]:
    """Give each stay that has insulin: an admission, and then its doses by time."""
    doses: dict[str, list[tuple[str, Fields]]] = defaultdict(list)
    weights: dict[str, float] = {}
    for row in _rows(folder / "insulin_icu.csv.gz"):
        if row["drug"] in _INSULINS:
            doses[row["admission_id"]].append((row["time"], _icu_event(row)))
            weights.setdefault(row["admission_id"], float(row["weight_kg"]))
    for row in _rows(folder / "insulin_carevue.csv.gz"):
        # The rows charted as pushes are the drip's hourly totals, and no further doses.
        is_stopped = row["stopped"] in ("Stopped", "D/C'd")
        if row["route_as_charted"] == "IV Drip" and (is_stopped or row["rate_u_per_h"]):
            rate = 0.0 if is_stopped else float(row["rate_u_per_h"])
            event = {"type": "basal", "units_per_hour": rate, "route": "intravenous"}
            doses[row["admission_id"]].append((row["time"], event))

    for stay, given in doses.items():
        given.sort(key=lambda dose: dose[0])
        first_day = datetime.fromisoformat(given[0][0][:10])
        admission = {"type": "admission", "timezone": "UTC", "weight_kg": weights.get(stay)}
        yield [
            event
            | {"patient_id": stay, "at": _FIRST_DAY + (datetime.fromisoformat(at) - first_day)}
            for at, event in [(given[0][0], admission), *given]
        ]
