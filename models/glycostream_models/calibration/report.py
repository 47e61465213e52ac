"""A calibration's figures as rows of text, and what about them needs a second look."""

from typing import Any, Final

from glycostream_models.calibration.site import SiteCalibration
from glycostream_models.folder import SENSITIVITIES

COLUMNS: Final = ("before", "after", "change")

# By part: each figure's name, label and format. The AUC is absent, as calibration cannot move it.
_SHOWN: Final = {
    "night": [
        ("calibration_error", "Calibration error", ".3f"),
        ("bias", "Mean risk less share with a low", ".3f"),
        ("brier", "Brier score", ".3f"),
        ("recall", "Recall of at_risk", ".0%"),
        ("specificity", "Specificity of at_risk", ".0%"),
    ],
    "predicted_low": [
        (f"{figure}_{setting}", f"{setting}: {label}", style)
        for setting in SENSITIVITIES
        for figure, label, style in (
            ("warned", "lows warned", ".0%"),
            ("in_time", "warned in time", ".0%"),
            ("false_per_day", "false alerts a day", ".2f"),
        )
    ],
}


def rows(calibration: SiteCalibration, part: str) -> list[list[str]]:
    """Give each figure's label and COLUMNS."""
    figures = calibration.figures[part]
    return [
        [label, *(_cell(figures[name][each], style, each == "change") for each in COLUMNS)]
        for name, label, style in _SHOWN[part]
        if name in figures
    ]


def cautions(calibration: SiteCalibration) -> list[str]:
    """Name the parts that were left as they were, and any change for the worse."""
    notes = [
        f"{part} is unchanged, for want of data ({why})" for part, why in calibration.kept.items()
    ]
    changes = {
        name: figure["change"]["value"]
        for figures in calibration.figures.values()
        for name, figure in figures.items()
    }
    if changes.get("brier", 0) > 0:
        notes.append("the night risk got no better for held-out people: the old settings may do")
    if changes.get("recall", 0) < 0:
        notes.append("at_risk now flags fewer of the nights with a low")
    for setting in SENSITIVITIES:
        if min(changes.get(f"{name}_{setting}", 0) for name in ("warned", "in_time")) < 0:
            notes.append(f"predicted_low at {setting} now warns of fewer lows, or of fewer in time")
    return notes


def _cell(estimate: dict[str, Any], style: str, signed: bool) -> str:
    style = f"{'+' * signed}z{style}"
    value = format(estimate["value"], style)
    if not estimate["interval"]:
        return value
    return f"{value} ({' to '.join(format(end, style) for end in estimate['interval'])})"
