"""Bondani's features of a day from 07:00 to 23:00: numbers 1 to 33 of her table 2.3."""

import numpy as np

from glycostream_models.evaluation.method import Floats
from glycostream_models.metrics.risk import high_risk, low_risk
from glycostream_models.training.labels import HIGH_MG_DL, LOW_MG_DL
from glycostream_schemas.units import MG_DL_PER_MMOL_L


def day_features(days: Floats) -> Floats:
    """Map [day, 192 slots with none missing] to [day, feature]."""
    below, above = days < LOW_MG_DL, days > HIGH_MG_DL
    in_mmol_l = np.log10(days / MG_DL_PER_MMOL_L).clip(min=0.01)
    grade = (425 * (np.log10(in_mmol_l) + 0.16) ** 2).clip(max=50)
    return np.column_stack(
        [
            *_spread(days),
            100 * below.mean(axis=1),
            100 * (~below & ~above).mean(axis=1),
            np.reshape([_excursions(day) for day in days], (-1, 3)),
            low_risk(days).mean(axis=1),
            high_risk(days).mean(axis=1),
            ((LOW_MG_DL - days).clip(min=0) ** 2).mean(axis=1) / 30,
            ((days - HIGH_MG_DL).clip(min=0) ** 1.1).mean(axis=1) / 30,
            *(100 * (grade * side).sum(axis=1) / grade.sum(axis=1) for side in (below, above)),
            *_spread(days[:, -36:]),
            *_spread(days[:, -12:]),
            days[:, -12:-6].mean(axis=1),
            days[:, -6:].mean(axis=1),
            days[:, -4:] @ np.array([-3, -1, 1, 3]) / 50,  # The least-squares slope, a minute.
            days[:, -1],
        ]
    )


def _spread(mg_dl: Floats) -> list[Floats]:
    lower, median, upper = np.percentile(mg_dl, [25, 50, 75], axis=1).reshape(3, -1)
    mean, deviation = mg_dl.mean(axis=1), mg_dl.std(axis=1, ddof=1)
    return [mean, deviation, deviation / mean, median, upper - lower, np.ptp(mg_dl, axis=1) / 2]


def _excursions(day: Floats) -> list[float]:
    """Give the mean rise and fall of over one deviation (MAGE), and the count over 75 mg/dL."""
    least_mg_dl = float(day.std(ddof=1))
    lowest = highest = float(day[0])
    turns, rising = [], None
    for mg_dl in day.tolist():
        lowest, highest = min(lowest, mg_dl), max(highest, mg_dl)
        if rising is not True and mg_dl - lowest > least_mg_dl:
            turns.append(lowest)
            rising, highest = True, mg_dl
        elif rising is not False and highest - mg_dl > least_mg_dl:
            turns.append(highest)
            rising, lowest = False, mg_dl
    swings = np.diff([*turns, highest if rising else lowest])
    means = [side.sum() / max(len(side), 1) for side in (swings[swings > 0], -swings[swings < 0])]
    return [*means, np.sum(np.abs(swings) > 75)]
