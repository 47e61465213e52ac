"""The two things that are calibrated. Each says what data it needs, fits, and predicts."""

from collections.abc import Callable, Sequence
from typing import Final, NamedTuple

import numpy as np
from msgspec.structs import replace
from scipy.special import expit

from glycostream_models.calibration.scores import ScoredTrack
from glycostream_models.evaluation import night_figures, warning_figures
from glycostream_models.evaluation.method import Prediction
from glycostream_models.evaluation.resampling import FEWEST_PEOPLE, Case, Measure
from glycostream_models.folder import SENSITIVITIES, Manifest, WarningRule
from glycostream_models.serving import low_warnings_of
from glycostream_models.training import warnings
from glycostream_models.training.labels import LOW_MG_DL, low_onsets
from glycostream_models.training.night_calibration import HeldOutNights

# With fewer, a share is uncertain by over 7 points either way.
LEAST_LOWS: Final = 100
LEAST_NIGHTS: Final = 150
LEAST_NIGHTS_OF_EACH_KIND: Final = 30

# As a normal prior with an SD of 0.4, which is about how far the public data sets' log odds differ.
_FIRMNESS: Final = 3

# What is counted, how many there are, and how many are needed.
Counts = list[tuple[str, int, int]]


class CalibratedPart(NamedTuple):
    """How one group of a manifest's settings is fitted and judged."""

    takes: Callable[[ScoredTrack], bool]
    counts: Callable[[Sequence[ScoredTrack]], Counts]
    fit: Callable[[Sequence[ScoredTrack], Manifest], Manifest]
    predict: Callable[[ScoredTrack, Manifest], Prediction]
    measure: Callable[[Sequence[Case]], Measure]


def _people(scored: Sequence[ScoredTrack]) -> int:
    return len({(each.track.dataset, each.track.person) for each in scored})


def _nights(scored: Sequence[ScoredTrack]) -> HeldOutNights:
    lowest = np.concatenate([[], *(each.track.night_lowest() for each in scored)])
    logit = np.concatenate([[], *(each.night_logit for each in scored)])
    counted = np.isfinite(lowest + logit)
    return HeldOutNights(lowest[counted] < LOW_MG_DL, logit[counted], np.ones(counted.sum()))


def _has_nights(scored: ScoredTrack) -> bool:
    return len(_nights([scored]).logit) > 0


def _night_counts(scored: Sequence[ScoredTrack]) -> Counts:
    positive = _nights(scored).positive
    with_a_low = [each for each in scored if _nights([each]).positive.any()]
    return [
        ("whole nights", len(positive), LEAST_NIGHTS),
        ("nights with a low", int(positive.sum()), LEAST_NIGHTS_OF_EACH_KIND),
        ("nights without one", int((~positive).sum()), LEAST_NIGHTS_OF_EACH_KIND),
        ("people with a low at night", _people(with_a_low), FEWEST_PEOPLE),
    ]


def _fit_night(scored: Sequence[ScoredTrack], start: Manifest) -> Manifest:
    nights = _nights(scored)
    slope, intercept = nights.calibration((start.night.slope, start.night.intercept), _FIRMNESS)
    # For calibrated probabilities, Youden's threshold is their mean. Read off the ROC curve of a
    # few hundred nights, it would be mostly chance.
    threshold = round(float(nights.probability(slope, intercept).mean()), 4)
    night = replace(start.night, slope=slope, intercept=intercept, threshold=threshold)
    return replace(start, night=night)


def _predict_night(scored: ScoredTrack, manifest: Manifest) -> Prediction:
    settings = manifest.night
    probability = expit(settings.slope * scored.night_logit + settings.intercept)
    return Prediction(night=probability, at_risk=probability >= settings.threshold)


def _has_warnings(scored: ScoredTrack) -> bool:
    return len(scored.warning) > 0


def _low_counts(scored: Sequence[ScoredTrack]) -> Counts:
    lows = [len(low_onsets(each.track.reading_at, each.track.mg_dl)) for each in scored]
    with_a_low = [each for each, count in zip(scored, lows, strict=True) if count]
    return [
        ("lows of 15 minutes, in readings that are not interpolated", sum(lows), LEAST_LOWS),
        ("people with such a low", _people(with_a_low), FEWEST_PEOPLE),
    ]


def _fit_warnings(scored: Sequence[ScoredTrack], start: Manifest) -> Manifest:
    tuned = warnings.tune([(s.track.reading_at, s.track.mg_dl, s.warning) for s in scored])
    rules = {name: WarningRule(*rule) for name, rule in tuned.items()}
    return replace(start, low_warnings=start.low_warnings | rules)


def _predict_warnings(scored: ScoredTrack, manifest: Manifest) -> Prediction:
    rules = low_warnings_of(manifest)
    return Prediction(
        low_score=scored.warning, low_rules=np.array([rules[name] for name in SENSITIVITIES])
    )


PARTS: Final = {
    "night": CalibratedPart(
        _has_nights, _night_counts, _fit_night, _predict_night, night_figures.night
    ),
    "predicted_low": CalibratedPart(
        _has_warnings, _low_counts, _fit_warnings, _predict_warnings, warning_figures.predicted_low
    ),
}
