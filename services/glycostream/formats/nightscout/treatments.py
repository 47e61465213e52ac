"""Maps a Nightscout treatment to doses, meals and changes of basal.

Each draft's `event_id` is one of identity.TREATMENT_PARTS; the record's id goes before it later.
"""

import re
from datetime import datetime, timedelta
from typing import Any, Final

import orjson

from glycostream.formats.nightscout.fields import Draft, Record, Skipped, duration_min, number, word
from glycostream.formats.nightscout.identity import TREATMENT_PARTS
from glycostream.formats.nightscout.profiles import ProfileRates
from glycostream_schemas import InvalidEvent

_INSULIN, _SECOND, _CARBS = TREATMENT_PARTS
_SUSPENDS: Final = ("suspend pump", "pump suspend", "pumpsuspend", "basal suspension", "suspend")
_RESUMES: Final = ("resume pump", "pump resume", "pumpresume", "basal resume", "resume")
_LONG_ACTING: Final = re.compile(
    r"lantus|levemir|tresiba|toujeo|basaglar|abasaglar|semglee|rezvoglar|glargin|detemir|degludec"
    r"|nph|insulatard|protaphane|isophane|humulin [ni]\b|novolin n\b|long.?acting|^basal$"
)
_OPEN_SUSPENSION_MIN: Final = 1440
_MAX_BASAL_MIN: Final = 4320


def drafts_for(
    treatment: Record, at: datetime, schedule: ProfileRates | None, now: datetime | None
) -> list[Draft]:
    """Give the events of one treatment. `schedule` is the basal in force at its time."""
    kind = word(treatment, "eventType")
    if kind.startswith("temp basal"):
        return [_temp_basal(treatment, at, schedule)]
    if kind in _SUSPENDS:
        return _suspension(treatment, at, now)
    if kind in _RESUMES:
        return [{"type": "resume", "event_id": _INSULIN}]
    if word(treatment, "type") == "priming":
        raise Skipped("priming, which does not reach the patient")

    drafts = _combo_bolus(treatment) if kind == "combo bolus" else _injections(treatment)
    if carbs_g := number(treatment, "carbs"):
        drafts.append({"type": "meal", "event_id": _CARBS, "carbs_g": carbs_g})
    return drafts


def zeros_for(treatment: Record) -> list[Draft]:
    """Give a zero for each amount that the record names, for an edit that has emptied it.

    A retraction would also bar the amount of a later edit.
    """
    zeros: list[Draft] = []
    if "insulin" in treatment or "enteredinsulin" in treatment:
        zeros.append(_bolus(_INSULIN, 0))
    if "enteredinsulin" in treatment or "insulinInjections" in treatment:
        zeros.append(_bolus(_SECOND, 0))
    if "carbs" in treatment and zeros:
        # A correction bolus has empty carbs too, and 0 g would say that its meal was not eaten.
        zeros.append(_bolus(_CARBS, 0))
    elif "carbs" in treatment:
        zeros.append({"type": "meal", "event_id": _CARBS, "carbs_g": 0})
    return [] if word(treatment, "eventType").startswith("temp basal") else zeros


def _bolus(part: str, units: float, minutes: float | None = None) -> Draft:
    return {"type": "bolus", "event_id": part, "units": units, "duration_min": minutes or None}


def _injections(treatment: Record) -> list[Draft]:
    units = number(treatment, "insulin")
    if not units:
        # Loop sends a bolus again when it is cancelled, perhaps with nothing delivered.
        return [_bolus(_INSULIN, 0)] if units == 0 and number(treatment, "programmed") else []
    if treatment.get("isBasalInsulin") is True or _LONG_ACTING.search(
        word(treatment, "insulinType")
    ):
        return [{"type": "long_acting", "event_id": _INSULIN, "units": units}]
    slow = sum(
        number(injection, "units") or 0
        for injection in _listed_injections(treatment)
        if _LONG_ACTING.search(word(injection, "insulin"))
    )
    # Beside carbs the duration is theirs, unless Loop wrote the record.
    is_own_duration = not treatment.get("carbs") or "programmed" in treatment
    minutes = duration_min(treatment) if is_own_duration else None
    if not slow:
        return [_bolus(_INSULIN, units, minutes)]
    if (rapid := round(units - slow, 4)) <= 0:
        return [{"type": "long_acting", "event_id": _INSULIN, "units": slow}]
    return [_bolus(_INSULIN, rapid), {"type": "long_acting", "event_id": _SECOND, "units": slow}]


def _listed_injections(treatment: Record) -> list[Record]:
    """xDrip names each insulin in a list that it sends as JSON text."""
    listed: Any = treatment.get("insulinInjections") or []
    try:
        listed = orjson.loads(listed) if isinstance(listed, str) else listed
    except orjson.JSONDecodeError:
        listed = None
    if not isinstance(listed, list) or not all(isinstance(item, dict) for item in listed):
        raise InvalidEvent("insulinInjections: must be a list of insulins and units")
    return listed


def _combo_bolus(treatment: Record) -> list[Draft]:
    total = number(treatment, "enteredinsulin")
    if total is None:
        return _injections(treatment)
    at_once = number(treatment, "insulin")
    if at_once is None:
        extended_pct = number(treatment, "splitExt")
        now_pct = number(treatment, "splitNow") if extended_pct is None else 100 - extended_pct
        at_once = round(total * (now_pct or 0) / 100, 4)
    drafts = [_bolus(_INSULIN, at_once)] if at_once else []
    if extended := round(total - at_once, 4):
        drafts.append(_bolus(_SECOND, extended, duration_min(treatment)))
    return drafts


def _rate(units_per_hour: float, minutes: float) -> Draft:
    return {
        "type": "temp_basal",
        "event_id": _INSULIN,
        "units_per_hour": units_per_hour,
        "duration_min": minutes,
    }


def _basal_minutes(treatment: Record) -> float | None:
    minutes = duration_min(treatment)
    if minutes is not None and minutes < 0:
        raise InvalidEvent("duration: must not be negative")
    # A suspension of unknown length can come as a very long rate of zero, which is cut later.
    return minutes and min(minutes, _MAX_BASAL_MIN)


def _temp_basal(treatment: Record, at: datetime, schedule: ProfileRates | None) -> Draft:
    minutes = _basal_minutes(treatment)
    if word(treatment, "reason") == "suspend":
        # Loop sends the length once the suspension ends. Its next temp basal ends this one too.
        return _rate(0, minutes or _OPEN_SUSPENSION_MIN)
    absolute, rate, change_pct = (number(treatment, key) for key in ("absolute", "rate", "percent"))
    if word(treatment, "temp") == "percent" and rate is not None:
        # OpenAPS copies the pump's record, in which `rate` is then a percentage.
        change_pct, rate = rate - 100 if change_pct is None else change_pct, None
    units_per_hour = rate if absolute is None else absolute
    if minutes == 0 or word(treatment, "eventType") == "temp basal end":
        return _rate(0, 0)
    if units_per_hour is None and change_pct is None:
        if minutes is None:
            return _rate(0, 0)
        raise InvalidEvent("a temp basal needs absolute, rate or percent")
    if minutes is None:
        raise InvalidEvent("duration: Field required")
    if units_per_hour is not None:
        return _rate(units_per_hour, minutes)
    if change_pct is None or change_pct == -100:
        return _rate(0, minutes)
    if schedule is None:
        raise InvalidEvent("percent: no basal profile is known for this time; send the profile")
    return _rate(round(schedule.mean_rate(at, minutes) * (1 + change_pct / 100), 4), minutes)


def _suspension(treatment: Record, at: datetime, now: datetime | None) -> list[Draft]:
    suspend = {"type": "suspend", "event_id": _INSULIN}
    if not (minutes := _basal_minutes(treatment)):
        return [suspend]
    end = at + timedelta(minutes=minutes)
    if now is not None and end > now:
        return [_rate(0, minutes)]  # A resume in the future would be rejected.
    return [suspend, {"type": "resume", "event_id": _SECOND, "at": end}]
