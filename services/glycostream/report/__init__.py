"""The glucose report, for one patient or a cohort. docs/clinical/report.md defines each figure."""

from glycostream.report.page import render_patient_report

__all__ = ["render_patient_report"]
