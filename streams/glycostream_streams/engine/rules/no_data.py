"""`no_data`: no live reading has come for a while. It is critical if the last one was low."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.watch import SILENCE_S, Episode

# After an outage, time for a feed to reconnect and for its sensor to read. Slow sensors: True.
RECONNECT_S: Final = {False: 10 * 60, True: 20 * 60}


class NoDataRule(Rule):
    """It needs no state beyond the watch's last reading."""

    kinds = ("no_data",)

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return ", and last seen low" if episode.severity == "critical" else ""

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if "no_data" in alerts.watch.open:
            alerts.resolve("no_data", now)

    def due(self, alerts: Alerts) -> int:
        watch = alerts.watch
        if "no_data" in watch.open:
            return NEVER
        due = watch.heard_at + SILENCE_S[watch.slow_sensor]
        excused_until = watch.outage_end + RECONNECT_S[watch.slow_sensor]
        return due if due > excused_until else excused_until

    def on_due(self, alerts: Alerts, now: int) -> None:
        mg_dl = alerts.watch.mg_dl
        alerts.open("no_data", now, critical=mg_dl is not None and mg_dl < alerts.limits.low)
