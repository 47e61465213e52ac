"""Plots of what is said at each reading: the forecast and `predicted_low`."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm

from glycostream_models.evaluation.forecast_figures import GRIDS, forecast_pairs
from glycostream_models.evaluation.method import PEER, SERVED, Floats
from glycostream_models.evaluation.report import drawing
from glycostream_models.evaluation.report.drawing import BLUE, COLOURS, Plot, finish, legend, panels
from glycostream_models.evaluation.report.tables import Summary
from glycostream_models.evaluation.resampling import Case
from glycostream_models.evaluation.scoring import Scorer
from glycostream_models.evaluation.truth import EVERYONE
from glycostream_models.evaluation.warning_figures import sweep
from glycostream_models.folder import SENSITIVITIES
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.metrics.error_grids import ZONES
from glycostream_models.training.labels import LOW_MG_DL

# A spot inside each zone, as (reference, forecast), for its letter.
_LETTERS_AT = {
    "clarke": ((375, 375), (280, 362), (120, 340), (35, 125), (35, 300), (330, 125), (300, 35)),
    "parkes": ((375, 375), (230, 370), (145, 370), (70, 370), (20, 370), (375, 220), (375, 130)),
}


def forecast_error(scorer: Scorer, summary: Summary) -> Iterator[Plot]:
    """Draw error by horizon, the band's width against error, and the calibration of `p_low`."""
    methods = summary["tasks"]["forecast"]["methods"]
    if not methods:
        return
    figure, (by_horizon, by_width, chance) = panels(3)
    for name, colour in COLOURS.items():
        if figures := methods.get(name, {}).get(EVERYONE):
            rmse = [figures.get(f"rmse_{n}", {}).get("value", np.nan) for n in HORIZONS_MIN]
            by_horizon.plot(HORIZONS_MIN, rmse, ".-", color=colour, label=name)
    by_horizon.set(title="Error by horizon", xlabel="Minutes ahead", ylabel="RMSE, mg/dL")
    by_horizon.set(xticks=HORIZONS_MIN, ylim=0)
    legend(by_horizon)
    if cases := scorer.cases(SERVED, "forecast"):
        real, said, band, p_low = _at_30_min(cases)
        width = band[:, 1] - band[:, 0]
        by_width.plot(*drawing.binned_means(width, np.abs(said - real), 10), "o-", color=BLUE)
        drawing.calibration(chance, SERVED, real < LOW_MG_DL, p_low)
    by_width.set(title="Uncertainty against error", xlabel="Width of p10..p90, mg/dL", ylim=0)
    by_width.set(ylabel="Mean absolute error, mg/dL")
    chance.set(title="Calibration of p_low")
    yield finish(figure, "The second and third panels show the served forecast at 30 minutes.")


def _at_30_min(cases: list[Case]) -> list[Floats]:
    horizon = HORIZONS_MIN.index(30)
    parts = zip(*[(truth.future, p.forecast, p.band, p.p_low) for truth, p in cases], strict=True)
    joined = [np.concatenate([each[:, horizon] for each in part]) for part in parts]
    return [each[np.isfinite(joined[0] + joined[1])] for each in joined]


def error_grids(scorer: Scorer) -> Iterator[Plot]:
    """Draw Clarke's and Parkes's grids for the served forecast."""
    if not (cases := scorer.cases(SERVED, "forecast")):
        return
    figure, axes = panels(4, height=3.1)
    for place, minutes in enumerate((30, 60)):
        real, said = np.hstack([forecast_pairs(*case, minutes) for case in cases])
        for grid, each in zip(GRIDS, axes[place::2], strict=True):
            _draw_grid(each, grid, real, said)
            each.set(title=f"{grid.capitalize()}, {minutes} min", xlabel="Reading, mg/dL")
    axes[0].set(ylabel="Forecast, mg/dL")
    yield finish(figure, "The served forecast. Darker is more forecasts, on a logarithmic scale.")


def _draw_grid(axes: Axes, grid: str, real: Floats, said: Floats) -> None:
    counts = np.histogram2d(said, real, bins=np.linspace(0, 400, 74))[0]
    shading = LogNorm(0.3, max(counts.max(), 1))
    axes.imshow(counts, "Blues", shading, origin="lower", extent=(0, 400, 0, 400))
    mesh = np.meshgrid(*[np.arange(0.5, 400)] * 2)
    zones = GRIDS[grid](*mesh)
    axes.contour(*mesh, zones, np.arange(0.5, 4), colors="black", linewidths=0.5)
    for spot in _LETTERS_AT[grid]:
        axes.text(*spot, ZONES[GRIDS[grid](*np.array([spot]).T)[0]], ha="center", va="center")


def warned_against_false(scorer: Scorer, summary: Summary) -> Iterator[Plot]:
    """Draw each tunable method's curve, and a mark for each setting or fixed rule."""
    methods = summary["tasks"]["predicted_low"]["methods"]
    if not methods:
        return
    figure, axes = panels(2)
    by_share = dict(zip(("warned", "in_time"), axes, strict=True))
    for name in filter(methods.__contains__, COLOURS):
        figures, colour = methods[name][EVERYONE], COLOURS[name]
        cases = scorer.cases(name, "low_score")
        curve = sweep(cases)(np.ones((1, len(cases)))) if name in (SERVED, PEER) else None
        for share, each in by_share.items():
            pairs = [
                (f"false_per_day_{setting}", f"{share}_{setting}") for setting in SENSITIVITIES
            ]
            marks = [[figures[n]["value"] for n in pair] for pair in pairs if {*pair} <= {*figures}]
            if curve:
                rising = slice(curve[share][0].argmax() + 1)
                each.plot(curve["false"][0, rising], curve[share][0, rising], c=colour)
            each.plot(*np.reshape(marks, (-1, 2)).T, "o", color=colour, label=name)
    for each, title in zip(axes, ("Warned at all", "Warned in time"), strict=True):
        each.set(title=title, xlabel="False alerts a patient-day", ylabel="Share of lows")
        each.set(xlim=0, ylim=(0, 1.02))
    legend(axes[0], "lower right")
    yield finish(figure, "A curve varies the default rule's threshold. Dots are settings.")


def forget_gates(scorer: Scorer) -> Iterator[Plot]:
    """Draw Dylag's explanation, for the window with the widest range."""
    windows = [
        prediction.forget_gates
        for predictions in scorer.results.predictions.values()
        for prediction in predictions
        if prediction.forget_gates is not None
    ]
    if not windows:
        return
    mg_dl, *gates = max(windows, key=lambda window: np.ptp(window[:, 0])).T
    hours = np.arange(1 - len(mg_dl), 1) / 12
    figure, (trace, kept) = panels(1, rows=2, height=1.9)
    trace.plot(hours, mg_dl, color=BLUE)
    trace.set(ylabel="mg/dL", title="What Dylag's LSTM keeps")
    for layer, colour in enumerate((drawing.ORANGE, drawing.GREEN, drawing.PINK)):
        kept.plot(hours, gates[layer], color=colour, label=f"Layer {layer + 1}")
    kept.set(xlabel="Hours before the forecast", ylabel="Mean forget gate", ylim=(0, 1))
    legend(kept)
    yield finish(figure, "A gate near 1 keeps the layer's memory, and one near 0 drops it.")
