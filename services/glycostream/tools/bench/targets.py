"""Sets the benchmark's figures beside the project's targets."""

from collections.abc import Iterator, Sequence
from typing import Any, Final, NamedTuple

_RATIOS: Final = {"quix_ar2": 1.25, "faust_forwarder": 3.5, "direct": 80}
# A live worker's hour of snapshots begins and ends at a save, so it too sends a few less.
_SENT_PCT: Final = {"snapshots": 99, "nights": 100, "explanations": 100}
_MILLION_PATIENTS_PER_S: Final = 3300
_TWO_WORKERS_RATIO: Final = 1.15
# These two depend on the host. docs/operator/performance.md says which one they were set on.
_LIVE_CORE_PCT: Final = 16
_LOW_P99_MS: Final = 19
_NIGHTS_S: Final = 60
_LONGEST_WAIT_S: Final = 5


class BenchTarget(NamedTuple):
    """A figure and its bound. One that could not be measured is None, and misses it."""

    figure: str
    measured: float | None
    at_least: float | None = None
    at_most: float | None = None

    @property
    def is_met(self) -> bool:
        """Whether the figure is within its bound."""
        if self.measured is None:
            return False
        if self.at_least is not None:
            return self.measured >= self.at_least
        return self.at_most is not None and self.measured <= self.at_most


def targets(figures: dict[str, Any]) -> list[dict[str, Any]]:
    """List the targets of the parts that were run."""
    found = [*_of_backlog(figures), *(_of_live(figures["latency"]) if "latency" in figures else ())]
    return [target._asdict() | {"met": target.is_met} for target in found]


def table(listed: Sequence[dict[str, Any]]) -> list[str]:
    """Lay out what `targets` gave, a line for each under a heading."""
    width = max(len(each["figure"]) for each in listed)
    lines = [f"{'Figure':{width}}  {'Measured':>9}  Target"]
    for each in listed:
        measured = "none" if each["measured"] is None else f"{each['measured']:,g}"
        key = "at_most" if each["at_least"] is None else "at_least"
        bound = f"{key.replace('_', ' ')} {each[key]:,g}"
        verdict = "met" if each["met"] else "MISSED"
        lines.append(f"{each['figure']:{width}}  {measured:>9}  {bound:15} {verdict}")
    return lines


def _of_backlog(figures: dict[str, Any]) -> Iterator[BenchTarget]:
    for name, least in _RATIOS.items() if "ratios" in figures else ():
        yield BenchTarget(f"Readings per CPU-second, over {name}'s", figures["ratios"][name], least)
    if "glycostream" not in figures:
        return
    for name, least in _SENT_PCT.items():
        counts = (run["glycostream"]["periodic"][name] for run in figures["runs"])
        worst = min(counts, key=lambda each: each["sent"] - each["due"])
        # Rounded down, so that one missing of many is not 100.
        sent_pct = 1000 * worst["sent"] // worst["due"] / 10 if worst["due"] else 100
        label = (
            f"{name.capitalize()} in the worst run: {worst['sent']:,} of {worst['due']:,} due, %"
        )
        yield BenchTarget(label, sent_pct, least)
    intake_us = figures["glycostream"]["cpu_us_per_reading"]["intake"]
    rate = round(1e6 / intake_us) if intake_us else None
    yield BenchTarget(
        "Intake's readings per CPU-second, in a backlog", rate, _MILLION_PATIENTS_PER_S
    )
    if "two_workers" in figures:
        ratio = figures["two_workers"]["worker_cost_ratio"]
        yield BenchTarget(
            "Two workers' CPU for a reading, over one's", ratio, None, _TWO_WORKERS_RATIO
        )


def _of_live(latency: dict[str, Any]) -> Iterator[BenchTarget]:
    by_day, forwarder = latency["by_day"], latency["faust_forwarder"]
    share = forwarder["core_pct"]["faust_forwarder"]
    label = f"Worker and intake, % of a core (faust_forwarder {share})"
    yield BenchTarget(label, by_day["worker_and_intake_core_pct"], at_most=_LIVE_CORE_PCT)
    label = f"Reading to alert, p99 in ms (faust_forwarder {forwarder['p99_ms']})"
    yield BenchTarget(label, by_day["p99_ms"], at_most=_LOW_P99_MS)
    for when, key in (("20:00", "at_20_00"), ("20:00 with a burst", "burst_at_20_00")):
        evening = latency[key]
        label = f"{when}: {evening['nights']:,} nights and their explanations, s"
        yield BenchTarget(label, evening["seconds_with_explanations"], at_most=_NIGHTS_S)
        label = f"{when}: longest wait of {evening['forecasts']['count']:,} forecasts, s"
        yield BenchTarget(label, _longest_s(evening["forecasts"]), at_most=_LONGEST_WAIT_S)
    burst = latency["burst_at_20_00"]
    warnings = burst["predicted_lows"]
    label = f"20:00 with a burst: longest wait of {warnings['count']:,} predicted_low, s"
    yield BenchTarget(label, _longest_s(warnings), at_most=_LONGEST_WAIT_S)
    label = f"20:00 with a burst: longest wait of {burst['lows']:,} urgent_low, s"
    yield BenchTarget(label, _longest_s(burst), at_most=_LONGEST_WAIT_S)


def _longest_s(waits: dict[str, Any]) -> float | None:
    if waits["max_ms"] is None or waits.get("unanswered"):
        return None
    return float(round(waits["max_ms"] / 1000, 3))
