"""A night's drivers in plain words. They state what was recorded, and never what to do."""

import math
from collections.abc import Callable
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any, Final, NamedTuple
from zoneinfo import ZoneInfo

from glycostream_models.feeds import HISTORY_DAYS
from glycostream_models.grid import STEP_S
from glycostream_models.night.capture import describe
from glycostream_models.night.columns import EVENING_TRACE
from glycostream_models.night.features import Doses, Moment, NightInputs
from glycostream_schemas.units import SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL

_DAY_S: Final = 86_400
_EVENING_S: Final = (EVENING_TRACE.stop - EVENING_TRACE.start) * STEP_S
_STEADY_MG_DL: Final = 10
_WORTH_A_SENTENCE: Final = 0.01
_TIMES_KEPT: Final = 2048  # A site's patients share an evening, and so the minutes of its day.


class _Finding(NamedTuple):
    """A clause that states a fact, and the time that it covers."""

    clause: str
    start: int
    end: int


def drivers(night: NightInputs, contributions: dict[str, float]) -> list[dict[str, Any]]:
    """Give a Driver for each thing that is known, the strongest first."""
    findings = {name: _FINDERS[name](night) for name in contributions if night.knows(name)}
    return [
        {
            "name": name,
            "contribution": contributions[name],
            "text": f"{finding.clause[0].upper()}{finding.clause[1:]}.",
            "start": _utc(finding.start),
            "end": _utc(finding.end),
        }
        for name, finding in sorted(findings.items(), key=lambda item: -abs(contributions[item[0]]))
    ]


def summary(
    night: NightInputs, probability: float, at_risk: bool, ranked: list[dict[str, Any]]
) -> str:
    """Give the risk, its strongest driver, and the next if it matters: two or three sentences."""
    percent = min(max(round(100 * probability), 1), 99)
    caveat = ", and is less certain because over 2 hours of readings are missing" * night.long_gap
    sentences = [
        f"The risk of glucose under 70 mg/dL before 08:00 is "
        f"{'raised' if at_risk else 'not raised'}, at {percent}%{caveat}."
    ]
    for place, driver in enumerate(ranked[:2]):
        if place and abs(driver["contribution"]) < _WORTH_A_SENTENCE:
            break
        verb = "Raising" if driver["contribution"] > 0 else "Lowering"
        lead = f"{verb} it" + (" most" if place == 0 else "")
        sentences.append(f"{lead}: {driver['text'][0].lower()}{driver['text'][1:]}")
    return " ".join(sentences)


def _evening(night: NightInputs) -> _Finding:
    trace = night.row[EVENING_TRACE]
    last, lowest, _, _ = describe(trace)
    latest = night.facts.latest or Moment(night.at, float(trace[last]))
    clause = f"glucose was {_glucose(night, latest)}"
    change = float(trace[last] - trace[last - 12]) if last >= 12 else math.nan
    if abs(change) >= _STEADY_MG_DL:
        clause += f", {'up' if change > 0 else 'down'} {abs(change):.0f} mg/dL in an hour"
    elif not math.isnan(change):
        clause += ", much as an hour before"
    if trace[lowest] < min(70, latest.mg_dl - _STEADY_MG_DL):
        at = night.at - (len(trace) - 1 - lowest) * STEP_S
        clause += f", after a low around {_clock(night, at)}"
    return _Finding(clause, night.at - _EVENING_S, night.at)


def _day(night: NightInputs) -> _Finding:
    _, _, mean_mg_dl, low_steps = describe(night.row[: EVENING_TRACE.start])
    end = night.at - _EVENING_S
    clause = f"up to {_clock(night, end)} the day's glucose averaged {mean_mg_dl:.0f} mg/dL"
    if night.facts.lowest:
        clause += f" and its lowest was {_glucose(night, night.facts.lowest)}"
    if minutes := low_steps * STEP_S // 60:
        clause += f", with about {minutes} minutes under 70 mg/dL"
    return _Finding(clause, night.at - _DAY_S, end)


def _history(night: NightInputs) -> _Finding:
    known, low, mean_lowest_mg_dl = night.facts.nights
    if known == 1:
        clause = f"the one recorded night had {'a' if low else 'no'} reading under 70 mg/dL"
        clause += f" (lowest about {mean_lowest_mg_dl:.0f} mg/dL)"
    else:
        clause = f"glucose went under 70 mg/dL on {low or 'none'} of the last {known} recorded"
        clause += f" nights, whose lowest readings averaged {mean_lowest_mg_dl:.0f} mg/dL"
    return _Finding(clause, night.at - HISTORY_DAYS * _DAY_S, night.at)


def _meals(night: NightInputs) -> _Finding:
    last = night.facts.meals
    if not last:
        return _Finding("no carbohydrate was recorded in 24 hours", night.at - _DAY_S, night.at)
    size = "of unknown size" if math.isnan(last.amount) else f"{last.amount:.0f} g of carbohydrate"
    clause = f"the last recorded meal was {size}, at {_clock(night, last.at)}"
    return _with_total(night, clause, last, "g")


def _insulin(night: NightInputs) -> _Finding:
    finding = _Finding("no bolus was recorded in 24 hours", night.at - _DAY_S, night.at)
    if last := night.facts.boluses:
        clause = f"the last bolus was {_units(last.amount)} units at {_clock(night, last.at)}"
        finding = _with_total(night, clause, last, "units")
    if not (last := night.facts.long_acting):
        return finding
    clause = f"long-acting insulin was {_units(last.amount)} units at {_clock(night, last.at)}"
    return _Finding(f"{finding.clause}, and {clause}", min(finding.start, last.at), night.at)


def _with_total(night: NightInputs, clause: str, given: Doses, unit: str) -> _Finding:
    total = given.recent_amount
    if given.recent > 1 and not math.isnan(total):
        clause += f" ({_units(total)} {unit} in all since {_clock(night, given.since)})"
    return _Finding(clause, given.since, night.at)


def _units(amount: float) -> str:
    return f"{round(amount, 1 if amount >= 1 else 2):g}"


def _glucose(night: NightInputs, reading: Moment) -> str:
    off_scale = {SENSOR_LOW_MG_DL: "LOW", SENSOR_HIGH_MG_DL: "HIGH"}.get(reading.mg_dl)
    # Rounding down keeps 69.6 on its own side of the limit.
    return f"{off_scale or f'{math.floor(reading.mg_dl)} mg/dL'} at {_clock(night, reading.at)}"


def _clock(night: NightInputs, at: int) -> str:
    return _local_time(at - at % 60, night.at, night.zone)


@lru_cache(_TIMES_KEPT)
def _local_time(at: int, evening_at: int, zone: ZoneInfo) -> str:
    moment, evening = datetime.fromtimestamp(at, zone), datetime.fromtimestamp(evening_at, zone)
    return moment.time().isoformat("minutes") + " yesterday" * (moment.date() < evening.date())


@lru_cache(_TIMES_KEPT)
def _utc(at: int) -> str:
    return datetime.fromtimestamp(at, UTC).isoformat().replace("+00:00", "Z")


_FINDERS: Final[dict[str, Callable[[NightInputs], _Finding]]] = {
    "evening": _evening,
    "day": _day,
    "history": _history,
    "meals": _meals,
    "insulin": _insulin,
}
