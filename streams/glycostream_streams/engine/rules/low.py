"""`low` and `urgent_low`: one reading opens them, and 15 minutes in range resolve both."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule, has_lasted
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import Episode

RECOVERY_S: Final = 15 * 60


class LowRule(Rule):
    """A low that deepens stays open beside its urgent low."""

    kinds = ("urgent_low", "low")

    recovering_since: int = NEVER

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        limit = alerts.limits.urgent_low if episode.kind == "urgent_low" else alerts.limits.low
        return f": went under {limit:g} mg/dL"

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if reading.gap_s > UNBROKEN_GAP_S:  # Silence is no evidence of recovery.
            self.recovering_since = NEVER
        if reading.mg_dl < alerts.limits.low:
            self.recovering_since = NEVER
            suspected = reading.like_compression
            if reading.mg_dl < alerts.limits.urgent_low:
                alerts.open("urgent_low", now, suspected_compression=suspected)
            elif "urgent_low" not in alerts.watch.open:
                alerts.open("low", now, suspected_compression=suspected)
            alerts.resolve("predicted_low", now, "became_low")
        elif alerts.watch.is_low_open:
            self.recovering_since = min(self.recovering_since, reading.at)
            if has_lasted(self.recovering_since, reading.at, RECOVERY_S):
                self.recovering_since = NEVER
                alerts.resolve("urgent_low", now)
                alerts.resolve("low", now)
