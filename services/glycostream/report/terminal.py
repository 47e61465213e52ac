"""Writes the report's main figures as plain text."""

from collections.abc import Iterator, Sequence

from glycostream.report import wording
from glycostream.report.cohort import range_spread
from glycostream.report.patient import PatientReport


def table(patients: Sequence[PatientReport], unit: str) -> Iterator[str]:
    """Give a line for each patient, and one for the cohort if there are several."""
    rows = [["patient", "days", "wear", "below", "in range", "above", unit, "GMI", "CV", "flags"]]
    for patient in patients:
        shares = (patient.wear_pct, patient.below_pct, patient.in_range_pct, patient.above_pct)
        rows.append(
            [
                patient.patient_id,
                f"{patient.days:.1f}",
                *map(wording.percent, shares),
                wording.glucose(patient.mean_mg_dl, unit),
                *map(wording.percent, (patient.gmi_pct, patient.cv_pct)),
                ", ".join(wording.FLAG_NAMES[flag.kind] for flag in patient.flags),
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for name, *figures, flags in rows:
        aligned = map(str.rjust, figures, widths[1:])
        yield "  ".join([name.ljust(widths[0]), *aligned, flags]).rstrip()
    if len(patients) > 1:
        below, inside, above = (
            f"{spread['mean']:.1f} ± {spread['sd']:.1f}%"
            for spread in range_spread(patients).values()
        )
        yield f"{len(patients)} recordings: below {below}, in range {inside}, above {above}"
