"""`high`: a sensor is over the limit for 2 hours, until every live one is 15 minutes under it."""

from typing import Final

import msgspec

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule, has_lasted
from glycostream_streams.engine.signals import LiveReading, SensorsStopped
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import SILENCE_S, Episode

HIGH_S: Final = 120 * 60
RECOVERY_S: Final = 15 * 60  # A shorter dip does not restart the 2 hours.


class HighRule(Rule):
    """Staff may give insulin for a high, so it is never raised again without a high reading."""

    kinds = ("high",)

    # Both by sensor.
    high_since: dict[int, int] = msgspec.field(default_factory=dict)
    under_since: dict[int, int] = msgspec.field(default_factory=dict)

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return f": over {alerts.limits[False].high:g} mg/dL for 2 hours"

    def reading_shown(self, alerts: Alerts) -> LiveReading | None:
        return max(alerts.watch.latest.values(), key=lambda reading: reading.mg_dl, default=None)

    def may_repeat(self, alerts: Alerts, episode: Episode, now: int) -> bool:
        reading = self.reading_shown(alerts)
        is_high = reading is not None and reading.mg_dl > alerts.limits[reading.in_mmol].high
        return is_high and self.may_follow_a_move(alerts) and not alerts.watch.is_low_open

    def may_follow_a_move(self, alerts: Alerts) -> bool:
        return "no_data" not in alerts.watch.open

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        sensor = reading.sensor
        if reading.gap_s > UNBROKEN_GAP_S:
            self.under_since.pop(sensor, None)
            if reading.gap_s > SILENCE_S[reading.slow_sensor]:
                self.high_since.pop(sensor, None)
        if reading.mg_dl > alerts.limits[reading.in_mmol].high:
            self.under_since.pop(sensor, None)
            if has_lasted(self.high_since.setdefault(sensor, reading.at), reading.at, HIGH_S):
                alerts.open("high", now)
        elif self.high_since or "high" in alerts.watch.open:
            self._on_under(alerts, reading, now)

    def on_stop(self, alerts: Alerts, stop: SensorsStopped, now: int) -> None:
        if alerts.watch.is_stopped:
            self.high_since, self.under_since = {}, {}
            alerts.resolve("high", now, "sensor_stopped")

    def _on_under(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        since = self.under_since.setdefault(reading.sensor, reading.at)
        if has_lasted(since, reading.at, RECOVERY_S):
            others = set(alerts.watch.live_sensors()) - {reading.sensor}
            self.high_since = {n: at for n, at in self.high_since.items() if n in others}
            if not self.high_since:
                self.under_since = {}
                alerts.resolve("high", now)
