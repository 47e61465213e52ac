"""Figures for the risk of a low in the night."""

from collections.abc import Sequence
from typing import Final, NamedTuple

import numpy as np

from glycostream_models.evaluation.method import Floats, unsaid
from glycostream_models.evaluation.resampling import Case, Figures, Measure
from glycostream_models.metrics import classification
from glycostream_models.metrics.classification import Flags, auc, decision_figures, ratio
from glycostream_models.night.columns import column_of
from glycostream_models.studies.series import Indices
from glycostream_models.training.labels import LOW_MG_DL

# A bias is the mean probability less the share that came true. "Many lows" goes by the 14 nights
# before: picking people by the nights being scored would make any model look too low.
_LOW_NIGHTS: Final = column_of("history.low_nights")
_MANY_LOWS: Final = 0.5


class Scored(NamedTuple):
    """Nights that have both a label and a score, from many recordings."""

    case: Indices
    night: Indices
    positive: Flags
    score: Floats
    flagged: Floats  # NaN where the method makes no decision, as is the next where it has none.
    uncertainty: Floats

    @property
    def is_probability(self) -> bool:
        """Whether the scores can be read as probabilities."""
        return bool(((self.score >= 0) & (self.score <= 1)).all())

    def where(self, kept: Flags) -> "Scored":
        """Give some of the nights."""
        return Scored._make(field[kept] for field in self)


def scored_nights(cases: Sequence[Case], bondani: bool = False) -> Scored:
    """Gather the nights, by the project's definition of one or by Bondani's."""
    parts = []
    for place, (truth, prediction) in enumerate(cases):
        score = np.asarray(prediction.night)
        counted = truth.bondani.valid if bondani else np.isfinite(truth.night_lowest)
        positive = truth.bondani.positive if bondani else truth.night_lowest < LOW_MG_DL
        optional = [
            unsaid(len(score)) if each is None else each.astype(np.float32)
            for each in (prediction.at_risk, prediction.uncertainty)
        ]
        whole = Scored(
            np.full(len(score), place), np.arange(len(score)), positive, score, *optional
        )
        parts.append(whole.where(counted & np.isfinite(score)))
    return Scored._make(map(np.concatenate, zip(*parts, strict=True)))


def night(cases: Sequence[Case]) -> Measure:
    """Ranking, calibration, the decision, and the share of the counted nights that is scored."""
    every = scored_nights(cases)
    counted = np.array([np.isfinite(truth.night_lowest).sum() for truth, _ in cases])
    places = zip(every.case, every.night, strict=True)
    rows = (cases[case][0].track.nights[night].row for case, night in places)
    many_lows = np.array([row[_LOW_NIGHTS] >= _MANY_LOWS for row in rows], bool)

    def measure(weights: Floats) -> Figures:
        kept = weights[0, every.case] > 0
        nights = every.where(kept)
        weight = weights[:, nights.case].astype(np.float32)
        figures = _ranking(nights, weight)
        figures["share_scored"] = ratio(weight.sum(axis=1), weights @ counted)
        if every.is_probability:
            judged = (nights.positive, nights.score, weight)
            figures["brier"] = classification.brier(*judged)
            figures["calibration_error"] = classification.calibration_error(*judged)
            for name, of in (("bias", weight), ("bias_after_many_lows", weight * many_lows[kept])):
                figures[name] = ratio(of @ (nights.score - nights.positive), of.sum(axis=1))
        if (known := np.isfinite(nights.uncertainty)).any():
            wrong = nights.positive != nights.flagged
            doubt = nights.uncertainty[known]
            figures["uncertainty_auc"] = auc(wrong[known], doubt, weight[:, known])
        return figures

    return measure


def bondani_night(cases: Sequence[Case]) -> Measure:
    """Her figures on her nights, also with errors on borderline nights left out."""
    every = scored_nights(cases, bondani=True)
    places = zip(every.case, every.night, strict=True)
    borderline = np.array([cases[case][0].bondani.borderline[n] for case, n in places], bool)
    forgiven = borderline & (every.positive != every.flagged)

    def measure(weights: Floats) -> Figures:
        kept = weights[0, every.case] > 0
        nights = every.where(kept)
        weight = weights[:, nights.case].astype(np.float32)
        lenient = decision_figures(nights.positive, nights.flagged > 0, weight * ~forgiven[kept])
        return _ranking(nights, weight) | {"f1_borderline_left_out": lenient["f1"]}

    return measure


def _ranking(nights: Scored, weight: Floats) -> Figures:
    figures = {
        "nights": weight.sum(axis=1),
        "share_positive": ratio(weight @ nights.positive, weight.sum(axis=1)),
    }
    if len(nights.score):
        figures["auc"] = auc(nights.positive, nights.score, weight)
        if np.isfinite(nights.flagged).all():
            figures |= decision_figures(nights.positive, nights.flagged > 0, weight)
    return figures
