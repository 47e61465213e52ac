"""Bondani's cases: the 34 features of a day, 07:00 to 23:00, and the night that follows it."""

from datetime import datetime, timedelta
from typing import Final, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from glycostream_models.evaluation.method import Floats, unsaid
from glycostream_models.grid import DAY_STEPS, STEP_S
from glycostream_models.studies.bondani_features import day_features
from glycostream_models.studies.series import DAY_S, evenings
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import LOW_MG_DL, glucose_at

PREFIX: Final = "Bondani"  # Of the predictions that are made for these nights, at 23:00.

_FEATURES: Final = 34
_DAY_SLOTS: Final = 192
_LONGEST_GAP_SLOTS: Final = 6
_NEARLY_LOW_MG_DL: Final = 80


class NightTable(NamedTuple):
    """One row for each of `track.nights`. Only the valid rows mean anything."""

    valid: NDArray[np.bool_]
    positive: NDArray[np.bool_]
    # An error on such a night can be left out: it was nearly a low, or only just one.
    borderline: NDArray[np.bool_]
    features: Floats


def nights_of(track: Track) -> NightTable:
    """Apply her definition of a low night and her exclusions."""
    count, at = len(track.nights), evenings(track)
    valid, positive, borderline = np.zeros((3, count), bool)
    days = unsaid(count, _DAY_SLOTS)
    for index, evening in enumerate(at.tolist()):
        morning = datetime.fromtimestamp(evening, track.zone) - timedelta(hours=13)
        slots = int(morning.timestamp()) + STEP_S * np.arange(DAY_STEPS)
        day, night = np.split(glucose_at(track.reading_at, track.mg_dl, slots), [_DAY_SLOTS])
        if _has_long_gap(day) or np.isnan(night).all():
            continue
        patchy = _has_long_gap(night)
        days[index], night = _filled(day), _filled(night)
        last_half_hour = days[index, -6:].min()
        low = positive[index] = _has_run(night < LOW_MG_DL)
        began_awake = last_half_hour < LOW_MG_DL or (
            last_half_hour < _NEARLY_LOW_MG_DL and _has_run(night[:12] < LOW_MG_DL)
        )
        valid[index] = (low or not patchy) and not began_awake
        borderline[index] = (
            np.sum(night < LOW_MG_DL) == 3 if low else _has_run(night < _NEARLY_LOW_MG_DL)
        )
    follows = np.roll(valid, 1) & (np.diff(at, prepend=-np.inf) < 1.5 * DAY_S)
    last_night = np.where(follows, np.roll(positive, 1), 0.5)
    features = unsaid(count, _FEATURES)
    features[valid] = np.column_stack([day_features(days[valid].astype(float)), last_night[valid]])
    return NightTable(valid, positive, borderline, features)


def _has_run(holds: NDArray[np.bool_], slots: int = 3) -> bool:
    return bool(sliding_window_view(holds, slots).all(axis=1).any())


def _has_long_gap(mg_dl: Floats) -> bool:
    return _has_run(np.isnan(mg_dl), _LONGEST_GAP_SLOTS + 1)


def _filled(mg_dl: Floats) -> Floats:
    held = np.flatnonzero(np.isfinite(mg_dl))
    return np.interp(np.arange(len(mg_dl)), held, mg_dl[held])
