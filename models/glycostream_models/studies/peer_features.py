"""LightGBM's inputs, made from the readings and doses alone. NaN is unknown."""

from datetime import datetime
from typing import Final

import numpy as np

from glycostream_models.evaluation.method import Floats, unsaid
from glycostream_models.metrics.classification import ratio
from glycostream_models.metrics.risk import low_risk
from glycostream_models.studies.series import (
    DAY_S,
    HOUR_S,
    Indices,
    doses_of,
    evenings,
    lagged,
    latest_reading,
    total_within,
)
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import HIGH_MG_DL, LOW_MG_DL

_LAGS_MIN: Final = (0, 5, 10, 15, 20, 25, 30, 45, 60, 90, 120, 180)


def reading_features(track: Track, readings: Indices) -> Floats:
    """Give lagged differences, statistics of 3 h, 24 h and 14 days, the hour, boluses and carbs."""
    at, now = track.reading_at[readings], track.mg_dl[readings]
    past = lagged(track, readings, _LAGS_MIN)
    columns = [
        now,
        *(now - past[:, 1:].T),
        *np.diff(past[:, :5]).T[1:],
        past[:, 0] - 2 * past[:, 1] + past[:, 2],
        past[:, 0] - 2 * past[:, 3] + past[:, 6],
        np.diff(track.reading_at, prepend=0)[readings].clip(max=HOUR_S),
        _local_hour(track, at),
    ]
    for span_s in (3 * HOUR_S, DAY_S, 14 * DAY_S):
        columns += _statistics(track, readings, span_s)
    for kind in ("bolus", "meal"):
        columns += _recent_doses(track, kind, at)
    return np.stack(columns, axis=1, dtype=np.float32)


def night_features(track: Track) -> Floats:
    """Give the features of the last reading before each 20:00, and of the nights before it."""
    readings, fresh = latest_reading(track, evenings(track))
    columns = [share_of_nights_low(track, days) for days in (1, 3, 7, 14)]
    columns += [_earlier_mean(track, np.log(track.night_lowest()), days) for days in (1, 3, 14)]
    columns.append(np.log(track.mg_dl[readings]))
    features = np.column_stack([reading_features(track, readings), *columns])
    features[~fresh] = np.nan
    return features


def share_of_nights_low(track: Track, days: int) -> Floats:
    """Give for each night the share of the counted nights before it that had a low."""
    lowest = track.night_lowest()
    return _earlier_mean(track, np.where(np.isnan(lowest), np.nan, lowest < LOW_MG_DL), days)


def _earlier_mean(track: Track, by_night: Floats, days: int) -> Floats:
    at, known = evenings(track), np.isfinite(by_night)
    noon = at - DAY_S // 3
    total, count = (
        total_within(at, each, noon, days * DAY_S) for each in (np.nan_to_num(by_night), known)
    )
    return ratio(total, count)


def _local_hour(track: Track, at: Indices) -> Floats:
    quarters, place = np.unique(at // 900 * 900, return_inverse=True)
    clocks = (datetime.fromtimestamp(quarter, track.zone) for quarter in quarters.tolist())
    return np.array([clock.hour + clock.minute / 60 for clock in clocks])[place]


def _statistics(track: Track, readings: Indices, span_s: int) -> list[Floats]:
    at, mg_dl = track.reading_at, track.mg_dl.astype(np.float64)
    first = np.searchsorted(at, at[readings] - span_s, "right")
    mean, square, *shares = (
        total_within(at, each, at[readings], span_s) / (readings + 1 - first)
        for each in (mg_dl, mg_dl**2, mg_dl < LOW_MG_DL, mg_dl > HIGH_MG_DL, low_risk(mg_dl))
    )
    columns = [mean, mg_dl[readings] - mean, np.sqrt((square - mean**2).clip(min=0)), *shares]
    if span_s <= DAY_S:
        edges = np.column_stack([first, readings + 1]).ravel()
        columns += [
            extreme.reduceat(np.r_[mg_dl, 0], edges)[::2] for extreme in (np.minimum, np.maximum)
        ]
    return columns


def _recent_doses(track: Track, kind: str, moments: Indices) -> list[Floats]:
    at, amounts = doses_of(track, kind)
    last = np.searchsorted(at, moments, "right")
    since_s = moments - np.r_[-np.inf, at][last]
    totals = [total_within(at, amounts, moments, 60 * span) for span in (30, 60, 120, 240, 1440)]
    # People's doses differ severalfold, so the last two hours are also given as a share of the day.
    columns = [since_s, *totals, totals[2] / (totals[-1] + 1)]
    return [np.where(since_s < DAY_S, column, unsaid(1)) for column in columns]
