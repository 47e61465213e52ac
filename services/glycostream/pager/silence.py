"""Turns the `no_data` warnings of a ward whose feed has stopped into one page.

A patient who was last seen low has a critical `no_data`, which never comes here.
"""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import Final

from glycostream.pager.cases import Case, Wait
from glycostream.pager.config import WardSilence
from glycostream_schemas import Alert
from glycostream_schemas.ward_names import plain_ward

# A 15-minute sensor is reported silent 15 minutes later, and was last read up to 15 earlier.
SAME_OUTAGE: Final = timedelta(minutes=30)
# When a feed returns, its slowest sensor takes this long to be read again.
RECOVERY: Final = timedelta(minutes=15)
_BEDS_NAMED: Final = 40


def gathering_for(alert: Alert, rule: WardSilence, now_s: float) -> Wait | None:
    """Say how long a new alert waits for others like it. Sensors are not read in step."""
    if (alert.kind, alert.severity) != ("no_data", "warning") or not rule.gather_min:
        return None
    return _wait(timedelta(minutes=rule.gather_min), now_s, alert.opened_at)


def regroup(
    cases: dict[str, Case], rule: WardSilence, now_s: float, clock: datetime | None
) -> Iterator[Case]:
    """Open, join, thin out and end the pages for whole wards. Yields each case that changed."""
    groups = {key: case for key, case in cases.items() if case.is_ward and case.is_open}
    members, waiting = defaultdict(list), defaultdict(list)
    for case in cases.values():
        if case.gathering and case.is_open:
            if case.group not in groups:
                case.group = None
            if case.group:
                members[case.group].append(case)
            elif case.is_firing and case.held_s is None:
                waiting[plain_ward(case.ward)].append(case)

    for key, group in groups.items():
        others = waiting[plain_ward(group.ward)]
        joining = [case for case in others if _is_same_outage(case, group)]
        others[:] = [case for case in others if not _is_same_outage(case, group)]
        yield from _enlist(joining, key)
        yield from _follow(group, members[key] + joining, rule, now_s, clock)

    for silent in waiting.values():
        if len(silent) >= rule.beds:
            group = _open(silent, now_s)
            cases[group.alert.alert_id] = group
            yield group
            yield from _enlist(silent, group.alert.alert_id)


def _enlist(silent: list[Case], group_id: str) -> Iterator[Case]:
    for case in silent:
        case.group = group_id
        yield case


def _open(silent: list[Case], now_s: float) -> Case:
    first = min(silent, key=lambda case: (case.alert.opened_at, case.alert.alert_id))
    alert_id = f"ward-{first.alert.alert_id}"
    alert = Alert(
        id=f"{alert_id}-0",
        at=max(case.alert.at for case in silent),
        patient_id="",
        alert_id=alert_id,
        sequence=0,
        kind="no_data",
        status="opened",
        severity="warning",
        message=_message(silent),
        opened_at=first.alert.opened_at,
        ward=first.ward,
    )
    return Case(alert=alert, partition=0, published_s=now_s, ward=first.ward, is_ward=True)


def _follow(
    group: Case, silent: list[Case], rule: WardSilence, now_s: float, clock: datetime | None
) -> Iterator[Case]:
    before = (group.dwindling, group.alert)
    at = clock or group.alert.at
    if len(silent) >= rule.beds:
        group.dwindling = None
    elif group.dwindling is None:
        group.dwindling = _wait(RECOVERY, now_s, clock)

    if not silent or (group.dwindling and group.dwindling.is_over(now_s, clock)):
        # A bed that stays silent after the rest are back has a cause of its own.
        for case in silent:
            case.gathering = case.group = None
            yield case
        ending = "Beds that are still silent page on their own." if silent else "No bed is silent."
        group.amend(now_s, at=at, status="resolved", message=f"The feed's alert is over. {ending}")
    else:
        group.alert = group.alert.model_copy(update={"message": _message(silent)})
        if (is_firing := any(case.is_firing for case in silent)) != group.is_firing:
            group.amend(now_s, at=at, status="repeated" if is_firing else "acknowledged")
    if before != (group.dwindling, group.alert):
        yield group


def _is_same_outage(case: Case, group: Case) -> bool:
    return abs(case.alert.opened_at - group.alert.opened_at) <= SAME_OUTAGE


def _wait(length: timedelta, now_s: float, clock: datetime | None) -> Wait:
    return Wait(until_s=now_s + length.total_seconds(), until=clock and clock + length)


def _message(silent: list[Case]) -> str:
    beds = sorted((bed for case in silent if (bed := case.alert.bed)), key=lambda b: (len(b), b))
    named = ", ".join(beds[:_BEDS_NAMED] + ["…"] * (len(beds) > _BEDS_NAMED))
    count = f"{len(silent)} bed{'s' * (len(silent) > 1)} so far" + (f" ({named})" if named else "")
    return f"The feed may have stopped. No readings from {count}."
