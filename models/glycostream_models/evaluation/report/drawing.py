"""What every plot shares."""

import base64
import io
from typing import Any, Final, Literal, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from glycostream_models.evaluation.method import PEER, SERVED, Floats
from glycostream_models.metrics.classification import Flags, tenths

# Okabe and Ito's colours, which stay apart for readers who are colour-blind.
BLUE, ORANGE, GREEN, PINK, SKY, YELLOW, GREY = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#777777",
)  # fmt: skip
COLOURS: Final = {
    SERVED: BLUE,
    PEER: ORANGE,
    "Straight line": GREEN,
    "AR2": PINK,
    "Last value": GREY,
    "Reading under 85": YELLOW,
    "Tziavaras": GREEN,
    "Share of 14 nights with a low": YELLOW,
    "Glucose at 20:00": GREY,
}


class Plot(NamedTuple):
    """A picture as a data URL."""

    caption: str
    source: str


def panels(columns: int, rows: int = 1, height: float = 3.6) -> tuple[Figure, Any]:
    """Start a figure as wide as the page, and give its axes as a flat array."""
    figure = Figure(figsize=(11, height * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False).ravel()
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def finish(figure: Figure, caption: str) -> Plot:
    """Render a figure."""
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=120, metadata={"Software": None})
    return Plot(caption, f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}")


def legend(axes: Axes, place: Literal["best", "lower right"] = "best") -> None:
    """Name the lines, if there are any."""
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, fontsize="small", loc=place)


def calibration(axes: Axes, name: str, positive: Flags, probability: Floats) -> None:
    """Draw the share positive against the probability, for each tenth with ten cases or more."""
    cases, said, seen = tenths(positive, probability)
    axes.plot([0, 1], [0, 1], ":", color=GREY)
    axes.plot(said[cases >= 10], seen[cases >= 10], "o-", color=COLOURS[name], label=name)
    axes.set(xlabel="Probability given", ylabel="Share with a low")


def binned_means(along: Floats, values: Floats, bins: int) -> tuple[list[float], list[float]]:
    """Sort by `along`, cut into bins of equal size, and give each bin's two means."""
    parts = [part for part in np.array_split(np.argsort(along), bins) if len(part)]
    return [float(along[p].mean()) for p in parts], [float(values[p].mean()) for p in parts]
