"""The life of an alert: opened, repeated, acknowledged, resolved."""

from typing import Any, Final

from glycostream_schemas import SCHEMA_VERSION
from glycostream_schemas.alert_kinds import KINDS, AlertKind
from glycostream_schemas.fields import AlertStatus, Resolution
from glycostream_streams.engine.messages import message_for
from glycostream_streams.engine.outputs import Output, identity, output
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.rule import Rule
from glycostream_streams.engine.setup import Setup
from glycostream_streams.engine.signals import Acknowledged
from glycostream_streams.engine.times import NEVER, utc
from glycostream_streams.engine.watch import Episode, Watch

REPEAT_S: Final = 5 * 60
MIN_SNOOZE_S: Final = 60
ACKNOWLEDGER_CLOCK_SKEW_S: Final = 2 * 60


class Alerts:
    """One patient's alerts. Each change is appended to `changes`, which patients share."""

    __slots__ = ("changes", "limits", "patient_id", "profile", "rules", "setup", "watch")

    def __init__(
        self, patient_id: str, setup: Setup, rules: dict[str, Rule], now: int, changes: list[Output]
    ) -> None:
        self.patient_id = patient_id
        self.setup = setup
        self.rules = rules
        self.watch = Watch(now)
        self.changes = changes
        self.set_profile(Profile())

    def set_profile(self, profile: Profile) -> None:
        """Adopt a patient's place and limits."""
        self.profile, self.limits = profile, profile.limits(self.setup.site)

    def rule_of(self, kind: AlertKind) -> Rule:
        """Find the rule that opens alerts of this kind."""
        return next(rule for rule in self.rules.values() if kind in rule.kinds)

    def open(self, kind: AlertKind, now: int, critical: bool = False, **details: Any) -> None:
        """Open an alert, unless one of its kind is open."""
        if kind in self.watch.open:
            return
        alert_id = identity(self.patient_id, kind, now, self.watch.heard_at)
        severity = "critical" if critical else KINDS[kind].severity
        episode = self.watch.open[kind] = Episode(alert_id, kind, severity, now, **details)
        self._announce(episode, "opened", now)

    def repeat(self, episode: Episode, now: int) -> None:
        """Raise an alert again: nobody has answered it, or its snooze is over."""
        self._announce(episode, "repeated", now)

    def acknowledge(self, seen: Acknowledged, now: int) -> None:
        """Quieten the open alert of one kind. Nothing can be silenced before it has opened."""
        episode = self.watch.open.get(seen.alert_kind)
        if episode is None or not _is_meant_for(seen, episode):
            return
        snooze_s = None if seen.snooze_min is None else round(seen.snooze_min * 60)
        cap_min = KINDS[episode.kind].snooze_cap_min
        if cap_min and (snooze_s is None or snooze_s > 60 * cap_min):
            snooze_s = 60 * cap_min
        if snooze_s is None:
            until = NEVER
        elif (until := min(seen.at, now) + max(snooze_s, MIN_SNOOZE_S)) <= now:
            return  # It arrived after its own snooze had run out.
        episode.acknowledged_at, episode.remind_at = seen.at, until
        snoozed_until = None if until == NEVER else utc(until * 1000)
        self._publish(episode, "acknowledged", now, by=seen.by, snoozed_until=snoozed_until)

    def resolve(self, kind: AlertKind, now: int, resolution: Resolution = "recovered") -> None:
        """Resolve the alert of this kind, if one is open."""
        if episode := self.watch.open.pop(kind, None):
            self._publish(episode, "resolved", now, resolution=resolution)

    def _announce(self, episode: Episode, status: AlertStatus, now: int) -> None:
        episode.remind_at = now + REPEAT_S if episode.severity == "critical" else NEVER
        self._publish(episode, status, now)

    def _publish(self, episode: Episode, status: AlertStatus, now: int, **extra: Any) -> None:
        watch, cause = self.watch, self.rule_of(episode.kind).describe(self, episode)
        record = {
            "schema_version": SCHEMA_VERSION,
            "id": identity(episode.alert_id, episode.sequence, status, now),
            "patient_id": self.patient_id,
            "at": utc(now * 1000),
            "alert_id": episode.alert_id,
            "sequence": episode.sequence,
            "kind": episode.kind,
            "status": status,
            "severity": episode.severity,
            "message": message_for(episode, cause, watch, now, extra.get("resolution")),
            "opened_at": utc(episode.opened_at * 1000),
            "ward": self.profile.ward,
            "bed": self.profile.bed,
            "mg_dl": watch.mg_dl,
            "reading_at": None if watch.mg_dl is None else utc(watch.heard_at * 1000),
            "trend_mg_dl_min": watch.trend_mg_dl_min,
            "suspected_compression": episode.suspected_compression,
            "model": episode.model,
            "by": None,
            "snoozed_until": None,
            "resolution": None,
            "site_defaults": not self.profile.admitted,
        }
        episode.sequence += 1
        self.changes.append(output(self.patient_id, now * 1000, record | extra))


def _is_meant_for(seen: Acknowledged, episode: Episode) -> bool:
    """False for a duplicate, and for one that was given to an earlier episode."""
    if episode.acknowledged_at is not None and seen.at <= episode.acknowledged_at:
        return False
    if seen.alert_id is not None:
        return seen.alert_id == episode.alert_id
    return seen.at >= episode.opened_at - ACKNOWLEDGER_CLOCK_SKEW_S
