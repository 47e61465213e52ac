"""Passes signals and the clock to a patient's rules, and follows what all rules share."""

from collections.abc import Callable
from typing import Any, Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.rule import Rule
from glycostream_streams.engine.rules import RULES
from glycostream_streams.engine.signals import Acknowledged, Evening, LiveError, LiveReading, Signal
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.watch import Watch


def _overriding(method: Callable[..., object]) -> list[tuple[str, Callable[..., Any]]]:
    """List the rules that have their own version of a method, each with that version."""
    own = {name: getattr(rule, method.__name__) for name, rule in RULES.items()}
    return [(name, function) for name, function in own.items() if function is not method]


_LISTENERS: Final = {
    LiveReading: _overriding(Rule.on_reading),
    LiveError: _overriding(Rule.on_error),
    Evening: _overriding(Rule.on_evening),
}
_TIMERS: Final = _overriding(Rule.due)


def new_rules() -> dict[str, Rule]:
    """Give every rule's state for a patient who has no past."""
    return {name: rule() for name, rule in RULES.items()}


def start_afresh(alerts: Alerts, now: int) -> None:
    """Forget all alert state, and begin to monitor at `now`."""
    alerts.watch, alerts.rules = Watch(now), new_rules()


def on_signal(alerts: Alerts, signal: Signal, now: int) -> None:
    """Apply one piece of news from the chart."""
    if isinstance(signal, LiveReading):
        alerts.watch.hear(signal)
    elif isinstance(signal, Acknowledged):
        return alerts.acknowledge(signal, now)
    elif isinstance(signal, Profile):
        return _on_profile(alerts, signal, now)
    rules = alerts.rules
    for name, listener in _LISTENERS[type(signal)]:
        listener(rules[name], alerts, signal, now)


def next_due(alerts: Alerts) -> int:
    """Say when the clock alone will next change an alert."""
    if alerts.profile.discharged:
        return NEVER
    first, rules = NEVER, alerts.rules
    for name, due_of in _TIMERS:
        if (due := due_of(rules[name], alerts)) < first:
            first = due
    for episode in alerts.watch.open.values():
        first = min(first, episode.remind_at)
    return first


def on_clock(alerts: Alerts, until: int) -> None:
    """Make every change that is due by `until`, each at its own time."""
    while (now := next_due(alerts)) <= until:
        for episode in list(alerts.watch.open.values()):
            if episode.ends_at == now:
                alerts.rule_of(episode.kind).on_due(alerts, now)
            elif episode.remind_at == now:
                alerts.repeat(episode, now)
        for name, due_of in _TIMERS:
            if due_of(alerts.rules[name], alerts) == now:
                alerts.rules[name].on_due(alerts, now)


def _on_profile(alerts: Alerts, profile: Profile, now: int) -> None:
    if profile.discharged:
        for kind in list(alerts.watch.open):
            alerts.resolve(kind, now, "discharged")
    elif alerts.profile.discharged:
        start_afresh(alerts, now)
    alerts.set_profile(profile)
