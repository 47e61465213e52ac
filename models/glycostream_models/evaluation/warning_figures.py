"""Figures for `predicted_low`: lows warned of, at all and in time, against false alerts."""

from collections.abc import Sequence
from typing import Final

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from glycostream_models.evaluation.method import Floats, Prediction
from glycostream_models.evaluation.resampling import Case, Figures, Measure, summed
from glycostream_models.evaluation.truth import Truth
from glycostream_models.folder import SENSITIVITIES
from glycostream_models.interface import LowWarning
from glycostream_models.metrics.classification import ratio
from glycostream_models.training import warnings

# Methods are compared at these rates of false alerts a patient-day.
FALSE_PER_DAY: Final = (0.25, 0.45, 0.65, 1.0)

_SWEEP: Final = expit(np.linspace(3, -7, 51))
_LEADS_MIN: Final = np.arange(61)


def predicted_low(cases: Sequence[Case]) -> Measure:
    """Each setting's shares warned, false alerts and median lead; and the shares at fixed rates."""
    tunable = len(np.asarray(cases[0][1].low_rules)) == len(SENSITIVITIES)
    settings = SENSITIVITIES if tunable else ("default",)
    at_settings = summed([_tallies(*case, _own_rules(case[1])) for case in cases])
    swept = sweep(cases) if tunable else None

    def measure(weights: Floats) -> Figures:
        total = at_settings(weights)
        figures = {}
        for place, setting in enumerate(settings):
            warned = total["warned"][:, place]
            figures[f"warned_{setting}"] = ratio(warned, total["lows"])
            figures[f"in_time_{setting}"] = ratio(total["in_time"][:, place], total["lows"])
            figures[f"false_per_day_{setting}"] = ratio(total["false"][:, place], total["days"])
            median = (total["leads"][:, place].cumsum(axis=1) < warned[:, None] / 2).sum(axis=1)
            figures[f"median_lead_min_{setting}"] = np.where(warned > 0, median, np.nan)
        if swept:
            curves = swept(weights)
            for name in ("warned", "in_time"):
                at_rates = np.array(list(map(_warned_at_rates, curves["false"], curves[name])))
                figures |= {f"{name}_at_{r}": at_rates[:, n] for n, r in enumerate(FALSE_PER_DAY)}
        return figures

    return measure


def sweep(cases: Sequence[Case]) -> Measure:
    """Give "warned", "in_time" and "false" [resample, step] as the default threshold falls."""
    totals = summed([_tallies(*case, _swept_rules(case[1])) for case in cases])

    def measure(weights: Floats) -> Figures:
        total = totals(weights)
        return {
            "warned": ratio(total["warned"], total["lows"][:, None]),
            "in_time": ratio(total["in_time"], total["lows"][:, None]),
            "false": ratio(total["false"], total["days"][:, None]),
        }

    return measure


def _warned_at_rates(false: Floats, warned: Floats) -> Floats:
    # Past the peak an alert stays open for hours, so it opens less often and warns of less.
    rising = slice(warned.argmax() + 1)
    rates = np.maximum.accumulate(np.r_[0, false[rising]])
    shares = np.interp(FALSE_PER_DAY, rates, np.r_[0, warned[rising]])
    return np.where(np.isnan(warned[0]), np.nan, shares)


def _own_rules(prediction: Prediction) -> list[LowWarning]:
    rules = np.asarray(prediction.low_rules).tolist()
    return [LowWarning(open_at, under, int(after_s)) for open_at, under, after_s in rules]


def _swept_rules(prediction: Prediction) -> list[LowWarning]:
    rule = _own_rules(prediction)[SENSITIVITIES.index("default")]
    share = ratio(rule.clear_under, rule.open_at)
    return [rule._replace(open_at=open_at, clear_under=open_at * share) for open_at in _SWEEP]


def _tallies(truth: Truth, prediction: Prediction, rules: list[LowWarning]) -> dict[str, ArrayLike]:
    at, mg_dl, chance = truth.track.reading_at, truth.track.mg_dl, np.asarray(prediction.low_score)
    each = [warnings.tally(at, mg_dl, warnings.openings(at, mg_dl, chance, r)) for r in rules]
    totals: dict[str, ArrayLike] = {
        "lows": each[0].lows,
        "days": each[0].days,
        "warned": [tally.warned for tally in each],
        "in_time": [tally.in_time for tally in each],
        "false": [tally.false for tally in each],
    }
    if len(rules) <= len(SENSITIVITIES):
        minutes = [(tally.leads_s + 30) // 60 for tally in each]
        totals["leads"] = [np.bincount(leads, minlength=len(_LEADS_MIN)) for leads in minutes]
    return totals
