"""Writes the report as one HTML file, with no script and nothing to fetch."""

from collections.abc import Sequence
from datetime import datetime
from functools import cache

from jinja2 import Environment, PackageLoader, StrictUndefined

from glycostream.report import charts, wording
from glycostream.report.cohort import SheetReport, range_spread
from glycostream.report.patient import PatientReport
from glycostream.report.trace import Trace
from glycostream_schemas.units import Unit


def render_patient_report(
    patient_id: str,
    times: Sequence[datetime],
    mg_dl: Sequence[float],
    unit: Unit = "mg/dL",
    sensors: Sequence[str | None] | None = None,
) -> str:
    """Report on readings, whose times are on the patient's clock. `unit` is the one shown.

    `sensors` names each reading's sensor, where there may be several.
    Raises ValueError if there is no reading.
    """
    return render([PatientReport.of(patient_id, Trace.of(times, mg_dl, sensors))], [], unit)


def render(patients: Sequence[PatientReport], sheets: Sequence[SheetReport], unit: Unit) -> str:
    """Give two pages for each patient, after an overview if there are several."""
    template = _templates().get_template("report.html")
    return template.render(
        patients=patients, spread=range_spread(patients), sheets=sheets, unit=unit
    )


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("glycostream.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.globals.update(charts=charts, say=wording)
    templates.filters["numbered"] = lambda items: list(enumerate(items, 1))
    return templates
