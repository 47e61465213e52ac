"""Time in ranges, and the consensus targets for most adults with type 1 or type 2 diabetes."""

from dataclasses import dataclass
from typing import Final, Literal

from glycostream.report.trace import Trace

VERY_LOW: Final = 54.0
LOW: Final = 70.0
HIGH: Final = 180.0
VERY_HIGH: Final = 250.0

AGP_DAYS: Final = 14
ENOUGH_WEAR_PCT: Final = 70

Rule = Literal["under", "over", "at most"]

_TARGETS: Final[dict[str, tuple[Rule, float]]] = {
    "very_low_pct": ("under", 1),
    "below_pct": ("under", 4),
    "in_range_pct": ("over", 70),
    "above_pct": ("under", 25),
    "very_high_pct": ("under", 5),
    "cv_pct": ("at most", 36),
}


@dataclass(frozen=True)
class Target:
    """What the consensus asks of one figure."""

    rule: Rule
    limit_pct: float
    met: bool


def time_in_ranges(trace: Trace) -> dict[str, float]:
    """The three ranges, and the two bands that each outer range is made of."""
    very_low, below = trace.under(VERY_LOW), trace.under(LOW)
    above, very_high = trace.over(HIGH), trace.over(VERY_HIGH)
    return {
        "below_pct": trace.pct(below),
        "in_range_pct": trace.pct(~below & ~above),
        "above_pct": trace.pct(above),
        "very_low_pct": trace.pct(very_low),
        "low_pct": trace.pct(below & ~very_low),
        "high_pct": trace.pct(above & ~very_high),
        "very_high_pct": trace.pct(very_high),
    }


def targets_for(figures: dict[str, float]) -> dict[str, Target]:
    """Hold each figure that has a target against it."""
    targets = {}
    for name, (rule, limit) in _TARGETS.items():
        excess = round(figures[name] - limit, 9)
        met = {"under": excess < 0, "over": excess > 0, "at most": excess <= 0}[rule]
        targets[name] = Target(rule, limit, met)
    return targets
