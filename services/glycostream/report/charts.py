"""Works out the geometry of the report's charts. The templates write it as SVG."""

from collections.abc import Iterable, Sequence
from datetime import date
from itertools import groupby
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from glycostream.report.profile import STEP_MIN, ProfilePoint
from glycostream.report.ranges import AGP_DAYS
from glycostream.report.trace import DAY_S, Trace, clock_time

_TOP_MG_DL: Final = 400.0
_LINE_BREAKS_AFTER_MIN: Final = 45


class Frame(NamedTuple):
    """A plot's area, with a day across it and `bottom` to `top` up its side."""

    width: float
    height: float
    bottom: float = 0.0
    top: float = _TOP_MG_DL

    def x(self, minute: float) -> float:
        """Place a number of minutes."""
        return round(minute / 1440 * self.width, 1)

    def y(self, value: float) -> float:
        """Place a value. One beyond the top stays on the edge."""
        return round(max(self.top - value, 0) / (self.top - self.bottom) * self.height, 1)

    def line(self, minutes: ArrayLike, values: ArrayLike) -> str:
        """Give a path. It starts with a step of no length, so that a lone point shows as a dot."""
        pairs = zip(np.asarray(minutes).tolist(), np.asarray(values).tolist(), strict=True)
        points = [f"{self.x(minute):g},{self.y(value):g}" for minute, value in pairs]
        return f"M{points[0]} {' '.join(points)}"


PROFILE: Final = Frame(640, 204)
DAY: Final = Frame(91.5, 68)
LAGS: Final = Frame(640, 110, -1, 1)


class ProfileChart(NamedTuple):
    """Paths of the 5-95% band, the 25-75% band and the median."""

    outer: str
    inner: str
    median: str


class Day(NamedTuple):
    """One day's trace. Its path is empty where it has no reading."""

    day: date
    path: str


def profile_chart(profile: Sequence[ProfilePoint]) -> ProfileChart:
    """Leave open the times of day that have no readings."""
    closed = [*profile, *(point._replace(minute=1440) for point in profile if point.minute == 0)]
    outer = inner = median = ""
    for _, run in groupby(enumerate(closed), lambda pair: pair[1].minute // STEP_MIN - pair[0]):
        minutes, p5, p25, p50, p75, p95 = np.array([point for _, point in run]).T
        there_and_back = np.append(minutes, minutes[::-1])
        outer += PROFILE.line(there_and_back, np.append(p5, p95[::-1])) + "Z"
        inner += PROFILE.line(there_and_back, np.append(p25, p75[::-1])) + "Z"
        median += PROFILE.line(minutes, p50)
    return ProfileChart(outer, inner, median)


def daily_charts(trace: Trace) -> list[Day]:
    """Give the last 14 calendar days, or as many as there are."""
    day_of = trace.clock_s // DAY_S
    last = int(day_of.max())
    days = []
    for day in range(max(int(day_of.min()), last - AGP_DAYS + 1), last + 1):
        parts = trace.part(day_of == day).stretches(_LINE_BREAKS_AFTER_MIN)
        lines = (DAY.line(p.clock_s % DAY_S / 60, p.mg_dl) for p in parts if len(p.mg_dl))
        days.append(Day(clock_time(day * DAY_S).date(), "".join(lines)))
    return days


def lag_chart(autocorrelation: dict[int, float | None]) -> str:
    """Give the path through the lags that have a value."""
    runs = groupby(autocorrelation.items(), lambda pair: pair[1] is not None)
    return "".join(LAGS.line(*zip(*run, strict=True)) for known, run in runs if known)


def stacked(shares: Iterable[float]) -> list[tuple[float, float]]:
    """Give where each part of a bar starts, and its size."""
    parts, start = [], 0.0
    for share in shares:
        parts.append((round(start, 2), round(share, 2)))
        start += share
    return parts


def heat(r: float) -> str:
    """Colour a correlation: blue under zero and orange over it, light enough for black text."""
    full = (240, 140, 50) if r > 0 else (90, 155, 215)
    return "#" + "".join(f"{round(255 + (part - 255) * abs(r)):02x}" for part in full)
