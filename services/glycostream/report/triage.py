"""Flags the patients to look at first, by the limits of Tidepool's triage dashboard."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Final

from glycostream.report.ranges import AGP_DAYS, ENOUGH_WEAR_PCT, time_in_ranges
from glycostream.report.trace import Trace

_MOST_VERY_LOW_PCT: Final = 1
_MOST_BELOW_PCT: Final = 4
_LARGEST_DROP_POINTS: Final = 15


@dataclass(frozen=True)
class Flag:
    """`value` is the figure that raised it, over the last so many `days`."""

    kind: str
    value: float
    days: float


def triage_flags(trace: Trace) -> list[Flag]:
    """Judge the last 14 days, so that good months cannot hide a bad fortnight. Gravest first."""
    recent, days = trace.last(AGP_DAYS) or trace, min(trace.days, AGP_DAYS)
    shares, flags = time_in_ranges(recent), []
    if round(shares["very_low_pct"], 9) > _MOST_VERY_LOW_PCT:
        flags.append(Flag("very_low", shares["very_low_pct"], days))
    if round(shares["below_pct"], 9) > _MOST_BELOW_PCT:
        flags.append(Flag("low", shares["below_pct"], days))
    drop = max(_drops(trace), key=lambda flag: flag.value, default=None)
    if drop and round(drop.value, 9) > _LARGEST_DROP_POINTS:
        flags.append(drop)
    if (wear_pct := recent.wear_pct(days)) < ENOUGH_WEAR_PCT:
        flags.append(Flag("low_wear", wear_pct, days))
    return flags


def _drops(trace: Trace) -> Iterator[Flag]:
    """Compare the last week and fortnight with those before, where both were worn enough."""
    for days in (AGP_DAYS // 2, AGP_DAYS):
        now, before = trace.last(days), trace.last(days, skipping_days=days)
        if now and before and min(now.wear_pct(days), before.wear_pct(days)) >= ENOUGH_WEAR_PCT:
            points = time_in_ranges(before)["in_range_pct"] - time_in_ranges(now)["in_range_pct"]
            yield Flag("in_range_drop", points, days)
