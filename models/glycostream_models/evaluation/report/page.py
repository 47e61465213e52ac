"""Puts tables and plots into the report's sections."""

from importlib.resources import files
from typing import Final

import jinja2

from glycostream_models.evaluation.report import night_plots, reading_plots, tables
from glycostream_models.evaluation.report.tables import Column, Summary
from glycostream_models.evaluation.scoring import Scorer
from glycostream_models.evaluation.warning_figures import FALSE_PER_DAY
from glycostream_models.folder import SENSITIVITIES
from glycostream_models.forecast.features import HORIZONS_MIN

_DECISION: Final = {"recall": "Recall", "specificity": "Specificity", "precision": "Precision"}
_COLUMNS: Final = {
    "forecast": [
        *(Column("forecast", f"rmse_{n}", f"RMSE, {n} min", ".1f") for n in HORIZONS_MIN),
        Column("forecast", "rmse_first_hour", "RMSE, first hour", ".1f"),
        Column("forecast", "esod", "ESOD", ".2f"),
        Column("forecast", "share_forecast", "Readings forecast", ".1%"),
    ],
    "band": [Column("forecast", f"in_band_{n}", f"{n} min", ".1%") for n in HORIZONS_MIN],
    "grids": [
        Column("error_grids", f"{grid}_30_{zone}", f"{grid.capitalize()} {zone}", ".1%")
        for grid in ("clarke", "parkes")
        for zone in "ABCDE"
    ],
    "p_low": [
        Column("low_at_horizon", f"{figure}_{n}", f"{figure.upper()}, {n} min", ".2f")
        for figure in ("auc", "f1")
        for n in (30, 60, 75, 90, 120)
    ],
    "settings": [
        Column("predicted_low", f"{figure}_{setting}", f"{label}, {setting}", style)
        for setting in SENSITIVITIES
        for figure, label, style in (
            ("warned", "Warned", ".1%"),
            ("in_time", "In time", ".1%"),
            ("false_per_day", "False a day", ".2f"),
            ("median_lead_min", "Lead in min", ".0f"),
        )
    ],
    "rates": [
        Column("predicted_low", f"{figure}_at_{rate}", f"{label}, {rate} false a day", ".1%")
        for figure, label in (("warned", "Warned"), ("in_time", "In time"))
        for rate in FALSE_PER_DAY
    ],
    "night": [
        Column("night", "nights", "Nights", ",.0f"),
        Column("night", "auc", "AUC"),
        Column("night", "brier", "Brier score"),
        Column("night", "calibration_error", "Calibration error"),
        *(Column("night", figure, label, ".2f") for figure, label in _DECISION.items()),
        Column("night", "uncertainty_auc", "Uncertainty's AUC for errors", ".2f"),
    ],
    "bondani": [
        Column("bondani_night", "nights", "Nights", ",.0f"),
        Column("bondani_night", "auc", "AUC"),
        *(Column("bondani_night", figure, label, ".2f") for figure, label in _DECISION.items()),
        Column("bondani_night", "f1", "F1", ".2f"),
        Column("bondani_night", "f1_borderline_left_out", "F1, borderline errors left out", ".2f"),
    ],
}


def render(scorer: Scorer, summary: Summary) -> str:
    """Give the whole page."""
    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    template = environment.from_string((files(__package__) / "report.html").read_text("utf-8"))
    return template.render(
        **summary,
        headline=tables.headline(summary),
        people=tables.people(summary),
        by_group=tables.by_group(summary),
        pump=tables.pump(summary),
        methods=lambda name, caption: tables.by_method(summary, caption, _COLUMNS[name]),
        differences=lambda name: tables.comparisons(summary, _COLUMNS[name]),
        plots={
            "forecast": reading_plots.forecast_error(scorer, summary),
            "grids": reading_plots.error_grids(scorer),
            "gates": reading_plots.forget_gates(scorer),
            "warned": reading_plots.warned_against_false(scorer, summary),
            "ranking": night_plots.ranking(scorer),
            "attention": night_plots.attention(scorer),
            "examples": night_plots.examples(scorer),
        },
    )
