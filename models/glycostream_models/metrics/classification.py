"""How well scores rank and probabilities hold.

A weight counts a case that many times. Weights [resample, case] give one figure a resample.
A figure with nothing to measure is NaN.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Flags = NDArray[np.bool_]


class Curve(NamedTuple):
    """What is flagged at each distinct score and above, from the highest score down."""

    threshold: Floats
    recall: Floats
    false_positive_rate: Floats
    precision: Floats


def ratio(part: ArrayLike, whole: ArrayLike) -> Any:
    """Divide, giving NaN for 0/0 without a warning."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.divide(part, whole)


def curve(positive: Flags, score: Floats, weight: Floats | None = None) -> Curve:
    """Give the ROC and precision-recall curves."""
    order = np.argsort(-score)
    last_of_tie = np.flatnonzero(np.diff(score[order], append=-np.inf))
    weight = _or_ones(weight, score)[..., order]
    true = np.cumsum(weight * positive[order], axis=-1)[..., last_of_tie]
    flagged = np.cumsum(weight, axis=-1)[..., last_of_tie]
    false = flagged - true
    return Curve(
        score[order][last_of_tie],
        ratio(true, true[..., -1:]),
        ratio(false, false[..., -1:]),
        ratio(true, flagged),
    )


def auc(positive: Flags, score: Floats, weight: Floats | None = None) -> Any:
    """Give the area under the ROC curve."""
    points = curve(positive, score, weight)
    height = points.recall - np.diff(points.recall, prepend=0) / 2
    width = np.diff(points.false_positive_rate, prepend=0)
    return ratio((height * width).sum(axis=-1), width.sum(axis=-1))


def brier(positive: Flags, probability: Floats, weight: Floats | None = None) -> Any:
    """Give the mean squared error of the probabilities."""
    weight = _or_ones(weight, probability)
    return ratio(weight @ (probability - positive) ** 2, weight.sum(axis=-1))


def tenths(
    positive: Flags, probability: Floats, weight: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """For each tenth of 0..1: its cases, their mean probability, and their share positive."""
    weight = _or_ones(weight, probability)
    member = np.eye(10, dtype=np.float32)[np.minimum((probability * 10).astype(np.int64), 9)]
    cases = weight @ member
    said, seen = (weight @ (member * each[:, None]) for each in (probability, positive))
    return cases, ratio(said, cases), ratio(seen, cases)


def calibration_error(positive: Flags, probability: Floats, weight: Floats | None = None) -> Any:
    """Give the mean gap between probability and outcome, over tenths weighted by their cases."""
    cases, said, seen = tenths(positive, probability, weight)
    return ratio(np.nansum(cases * np.abs(said - seen), axis=-1), cases.sum(axis=-1))


def youden_threshold(positive: Flags, score: Floats) -> float:
    """Give the score from which flagging has the most recall less false positives."""
    points = curve(positive, score)
    return float(points.threshold[np.argmax(points.recall - points.false_positive_rate)])


def decision_figures(
    positive: Flags, flagged: Flags, weight: Floats | None = None
) -> dict[str, Any]:
    """Give recall, specificity, precision and F1."""
    outcome = np.eye(4, dtype=np.float32)[2 * positive + flagged]
    cleared, false, missed, true = (_or_ones(weight, positive) @ outcome).T
    return {
        "recall": ratio(true, true + missed),
        "specificity": ratio(cleared, cleared + false),
        "precision": ratio(true, true + false),
        "f1": ratio(2 * true, 2 * true + false + missed),
    }


def _or_ones(weight: Floats | None, cases: NDArray[Any]) -> Floats:
    return np.ones(len(cases)) if weight is None else weight
