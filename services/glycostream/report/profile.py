"""The ambulatory glucose profile: every day laid over one, as percentiles by time of day."""

from typing import Final, NamedTuple

import numpy as np

from glycostream.report.trace import DAY_S, Trace

STEP_MIN: Final = 15

_SHARES: Final = (0.05, 0.25, 0.5, 0.75, 0.95)
_POOLED_WITHIN_S: Final = 30 * 60


class ProfilePoint(NamedTuple):
    """Percentiles in mg/dL, so many minutes after midnight."""

    minute: int
    p5: float
    p25: float
    p50: float
    p75: float
    p95: float


def daily_profile(trace: Trace) -> list[ProfilePoint]:
    """Give a point for each quarter hour that has a reading within half an hour, on any day."""
    points = []
    second_of_day = trace.clock_s % DAY_S
    for minute in range(0, 1440, STEP_MIN):
        apart_s = np.abs(second_of_day - 60 * minute)
        near = np.minimum(apart_s, DAY_S - apart_s) <= _POOLED_WITHIN_S
        if near.any():
            percentiles = np.quantile(
                trace.mg_dl[near], _SHARES, weights=trace.minutes[near], method="inverted_cdf"
            )
            points.append(ProfilePoint(minute, *percentiles.tolist()))
    return points
