"""`high`: over the limit for 2 hours, until 15 minutes back under it."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule, has_lasted
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import Episode

HIGH_S: Final = 120 * 60
RECOVERY_S: Final = 15 * 60


class HighRule(Rule):
    """Counts the time over the limit, and then the time under it."""

    kinds = ("high",)

    high_since: int = NEVER
    under_since: int = NEVER

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return f": over {alerts.limits.high:g} mg/dL for 2 hours"

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if reading.gap_s > UNBROKEN_GAP_S:
            self.under_since = NEVER
            if reading.ends_silence:
                self.high_since = NEVER
        if reading.mg_dl > alerts.limits.high:
            self.under_since = NEVER
            self.high_since = min(self.high_since, reading.at)
            if has_lasted(self.high_since, reading.at, HIGH_S):
                alerts.open("high", now)
            return
        self.high_since = NEVER
        if "high" in alerts.watch.open:
            self.under_since = min(self.under_since, reading.at)
            if has_lasted(self.under_since, reading.at, RECOVERY_S):
                self.under_since = NEVER
                alerts.resolve("high", now)
