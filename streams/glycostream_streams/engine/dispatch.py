"""Passes signals and the clock to a patient's rules, and follows what all rules share."""

from collections.abc import Callable
from typing import Any, Final

from glycostream_schemas.ward_names import plain_ward
from glycostream_streams.engine import repeats, signals
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import ANY_READING, Quiet, Rule
from glycostream_streams.engine.rules import RULES
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.watch import SILENCE_S, Watch


def _overriding(method: Callable[..., object]) -> list[tuple[str, Callable[..., Any]]]:
    """List the rules that have their own version of a method, each with that version."""
    own = {name: getattr(rule, method.__name__) for name, rule in RULES.items()}
    return [(name, function) for name, function in own.items() if function is not method]


_LISTENERS: Final = {
    signals.LiveReading: _overriding(Rule.on_reading),
    signals.BloodNews: _overriding(Rule.on_blood),
    signals.LiveError: _overriding(Rule.on_error),
    signals.NotLive: _overriding(Rule.on_not_live),
    signals.Withdrawn: _overriding(Rule.on_withdrawn),
    signals.SensorsStopped: _overriding(Rule.on_stop),
    signals.StayChanged: _overriding(Rule.on_stay),
    signals.DoseNews: _overriding(Rule.on_doses),
    signals.Merged: _overriding(Rule.on_merge),
    signals.Evening: _overriding(Rule.on_evening),
    signals.Acknowledged: [],
}
_TIMERS: Final = _overriding(Rule.due)


def new_rules() -> dict[str, Rule]:
    """Give every rule's state for a patient who has no past."""
    return {name: rule() for name, rule in RULES.items()}


def start_afresh(alerts: Alerts, now: int) -> None:
    """Forget all alert state, and begin to monitor at `now`."""
    old, alerts.watch, alerts.rules = alerts.watch, Watch.starting(now), new_rules()
    alerts.watch.resolved_at, alerts.watch.resolved_ids = old.resolved_at, old.resolved_ids


def on_signal(alerts: Alerts, signal: signals.Signal, now: int) -> None:
    """Apply one piece of news from the chart: first to what the rules share, then to each."""
    if isinstance(signal, signals.LiveReading):
        alerts.watch.hear(signal, now)
    elif isinstance(signal, signals.BloodNews):
        alerts.watch.blood, alerts.watch.has_had_blood = signal.newest, True
    elif isinstance(signal, signals.Merged):
        alerts.watch.join(signal, now)
    elif isinstance(signal, signals.Withdrawn):
        alerts.watch.withdraw(signal)
    elif isinstance(signal, signals.SensorsStopped):
        alerts.watch.stop(signal, now)
    elif isinstance(signal, signals.DoseNews):
        alerts.watch.medications = signal.medications
    elif isinstance(signal, signals.Acknowledged):
        alerts.acknowledge(signal, now)
    elif isinstance(signal, signals.StayChanged):
        _follow_stay(alerts, signal, now)
        if signal.profile.discharged:
            return
    rules = alerts.rules
    for name, listener in _LISTENERS[type(signal)]:
        listener(rules[name], alerts, signal, now)
    if alerts.watch.open:
        repeats.resume(alerts, now)


def next_due(alerts: Alerts) -> int:
    """Say when the clock alone will next change an alert."""
    if alerts.profile.discharged:
        return NEVER
    first, rules = NEVER, alerts.rules
    for name, due_of in _TIMERS:
        if (due := due_of(rules[name], alerts)) < first:
            first = due
    for episode in alerts.watch.open.values():
        if episode.remind_at < first:
            first = episode.remind_at
    return first


def quiet(alerts: Alerts) -> Quiet | None:
    """Say which next readings no rule needs to hear, and until when no timer is due."""
    watch, rules = alerts.watch, alerts.rules
    if len(watch.latest) != 1 or watch.is_stopped or not watch.has_read:
        return None
    [last] = watch.latest.values()
    lowest, highest, score, until = ANY_READING
    for name, _ in _LISTENERS[signals.LiveReading]:
        if (own := rules[name].quiet(alerts, last)) is None:
            return None
        if own is not ANY_READING:
            lowest, highest = max(lowest, own.lowest_mg_dl), min(highest, own.highest_mg_dl)
            score, until = min(score, own.score_under), min(until, own.until)
    for episode in watch.open.values():
        if episode.is_withheld or episode.is_slowed:
            return None
        until = min(until, episode.remind_at)
    for name, due_of in _TIMERS:
        if name != "no_data":  # It is never due before `silent_at`, which each reading moves.
            until = min(until, due_of(rules[name], alerts))
    return None if alerts.profile.discharged else Quiet(lowest, highest, score, until)


def on_clock(alerts: Alerts, until: int) -> None:
    """Make every change that is due by `until`, each at its own time."""
    while (now := next_due(alerts)) <= until:
        # The rules go first: what they open or resolve decides which repeats are allowed.
        for name, due_of in _TIMERS:
            if due_of(alerts.rules[name], alerts) == now:
                alerts.rules[name].on_due(alerts, now)
        for episode in list(alerts.watch.open.values()):
            if episode.remind_at == now:
                alerts.remind(episode, now)


def _follow_stay(alerts: Alerts, stay: signals.StayChanged, now: int) -> None:
    old, new = alerts.profile, stay.profile
    if new.discharged:
        for kind in list(alerts.watch.open):
            alerts.resolve(kind, now, "discharged")
    elif old.discharged:
        start_afresh(alerts, now)
        for reading in stay.recent:
            alerts.watch.hear(reading, now)
    elif new.previous_end > max(old.previous_end, alerts.watch.heard_at):
        # Its discharge came late, or never. The open alerts stand, but the sensor is awaited anew.
        alerts.watch.has_read = alerts.watch.is_stopped = False
        alerts.watch.silent_at = max(alerts.watch.silent_at, now + SILENCE_S[False])
    elif not alerts.watch.expects_sensor(old):
        alerts.watch.silent_at = now + SILENCE_S[False]  # In case one is expected from now on.
    alerts.set_profile(new)
    if (plain_ward(old.ward), old.bed) != (plain_ward(new.ward), new.bed):
        for episode in list(alerts.watch.open.values()):
            if alerts.rule_of(episode.kind).may_follow_a_move(alerts):
                alerts.restate(episode, now)
            elif episode.quietened_by is None:
                episode.is_withheld = True
