"""Plots of the night risk."""

from collections.abc import Iterator
from typing import Final

import numpy as np
from matplotlib.axes import Axes

from glycostream_models.evaluation.method import SERVED
from glycostream_models.evaluation.night_figures import scored_nights
from glycostream_models.evaluation.report import drawing
from glycostream_models.evaluation.report.drawing import COLOURS, GREY, Plot, finish, legend, panels
from glycostream_models.evaluation.resampling import Case
from glycostream_models.evaluation.scoring import Scorer
from glycostream_models.metrics.classification import curve
from glycostream_models.night.columns import BRANCHES
from glycostream_models.training.labels import LOW_MG_DL

_OUTCOMES: Final = {
    "True positive": (True, True),
    "True negative": (False, False),
    "False positive": (False, True),
    "False negative": (True, False),
}
_BRANCH_TITLES: Final = {"cgm": "CGM", "rag": "Rag", "rai": "Rai", "glut4": "GLUT4"}


def ranking(scorer: Scorer) -> Iterator[Plot]:
    """Draw the ROC, precision-recall and calibration curves, and uncertainty against error."""
    nights = {n: scored_nights(cases) for n in COLOURS if (cases := scorer.cases(n, "night"))}
    nights = {name: each for name, each in nights.items() if len(each.score)}
    if not nights:
        return
    figure, (roc, precision, calibration, doubt) = panels(2, rows=2, height=3.8)
    for name, each in nights.items():
        points, style = curve(each.positive, each.score), {"color": COLOURS[name], "label": name}
        roc.plot(np.r_[0, points.false_positive_rate], np.r_[0, points.recall], **style)
        precision.plot(points.recall, points.precision, **style)
        if each.is_probability:
            drawing.calibration(calibration, name, each.positive, each.score)
        known = each.where(np.isfinite(each.uncertainty))
        wrong = (known.positive != known.flagged).astype(float)
        doubt.plot(*drawing.binned_means(known.uncertainty, wrong, 5), "o-", **style)
    roc.plot([0, 1], [0, 1], ":", color=GREY)
    roc.set(title="ROC", xlabel="False positive rate", ylabel="Recall")
    precision.set(title="Precision and recall", xlabel="Recall", ylabel="Precision", ylim=(0, 1.02))
    calibration.set(title="Calibration")
    doubt.set(title="Uncertainty against error", xlabel="Deviation over dropout passes, by fifths")
    doubt.set(ylabel="Share of decisions wrong", ylim=0)
    legend(roc, "lower right")
    yield finish(
        figure, "Each method is drawn on the nights that it scores, which the table counts."
    )


def attention(scorer: Scorer) -> Iterator[Plot]:
    """Draw a heatmap for each branch, for each method that has attention."""
    for name in scorer.results.predictions:
        cases = scorer.cases(name, "attention")
        # Without a pump's data three of the four branches have nothing to attend to.
        cases = [case for case in cases if case[0].track.has_pump] or cases
        if not cases:
            continue
        weights = np.concatenate([np.asarray(each.attention) for _, each in cases])
        risk = np.concatenate([np.asarray(each.night) for _, each in cases])
        known = np.isfinite(weights[:, 0])
        if not known.any():
            continue
        weights = weights[known][np.argsort(risk[known])]
        figure, axes = panels(len(BRANCHES), height=3)
        for each, (branch, steps) in zip(axes, BRANCHES.items(), strict=True):
            hours = (-24, 0) if branch == "cgm" else (0, 12)
            relative = weights[:, steps] * (steps.stop - steps.start)
            place = {"extent": (*hours, 0, len(weights)), "aspect": "auto", "origin": "lower"}
            image = each.imshow(relative, "viridis", vmin=0, vmax=4, **place)
            each.set(title=_BRANCH_TITLES[branch], xlabel="Hours from 20:00", yticks=[])
            each.set(xticks=np.linspace(*hours, 5))
        axes[0].set(ylabel=f"{len(weights):,} nights, by rising risk")
        figure.colorbar(image, ax=axes, label="Times an even share", extend="max")
        yield finish(figure, f"Attention: {name}. It shows where a model looks, not why it warns.")


def examples(scorer: Scorer) -> Iterator[Plot]:
    """Draw the night of median risk among the explained nights of each outcome."""
    if not (cases := scorer.cases(SERVED, "night")):
        return
    nights = scored_nights(cases)
    nights = nights.where(np.isfinite(nights.uncertainty))
    for outcome, (positive, flagged) in _OUTCOMES.items():
        alike = nights.where((nights.positive == positive) & (nights.flagged == flagged))
        if len(alike.score):
            median = np.argsort(alike.score)[len(alike.score) // 2]
            case, night = cases[alike.case[median]], int(alike.night[median])
            figure, [axes] = panels(1, height=2.3)
            _draw_night(axes, case, night)
            axes.set_title(f"{outcome}: risk {alike.score[median]:.0%}", loc="left")
            yield finish(figure, f"{outcome}. {np.asarray(case[1].summary)[night]}")


def _draw_night(axes: Axes, case: Case, night: int) -> None:
    track, weights = case[0].track, np.asarray(case[1].attention)[night, BRANCHES["cgm"]]
    hours = (track.reading_at - track.nights[night].at) / 3600
    shown = (hours > -24) & (hours <= 12)
    top = max(float(track.mg_dl[shown].max()) + 20, 250)
    shade = (0, 2 * weights.max())
    axes.imshow(weights[None], "Oranges", extent=(-24, 0, 30, top), aspect="auto", clim=shade)
    axes.plot(hours[shown], track.mg_dl[shown], ".", color=drawing.BLUE, markersize=4)
    axes.axhline(LOW_MG_DL, color=drawing.ORANGE, linewidth=1)
    axes.axvline(0, color="black", linewidth=1)
    axes.set(xlim=(-24, 12), ylim=(30, top), xticks=range(-24, 13, 4), ylabel="mg/dL")
    axes.set(xlabel="Hours from 20:00. Shading is the attention on CGM.")
