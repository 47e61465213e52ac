"""`sensor_fault`: the sensor gives errors, or a trace that no body gives."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule, has_lasted
from glycostream_streams.engine.signals import LiveError, LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import FLAT_MG_DL
from glycostream_streams.engine.watch import Episode

ERRORS_S: Final = 15 * 60


class SensorFaultRule(Rule):
    """Errors count only while no reading comes between them."""

    kinds = ("sensor_fault",)

    errors_since: int = NEVER
    flat_at_mg_dl: float | None = None

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        is_flat = self.flat_at_mg_dl is not None
        return ": flat trace for 3 hours" if is_flat else ": errors for 15 minutes"

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        self.errors_since = NEVER
        if reading.flat:
            self.flat_at_mg_dl = reading.mg_dl
            alerts.open("sensor_fault", now)
        elif "sensor_fault" in alerts.watch.open:
            stuck_at = self.flat_at_mg_dl
            if stuck_at is None or abs(reading.mg_dl - stuck_at) > FLAT_MG_DL:
                self.flat_at_mg_dl = None
                alerts.resolve("sensor_fault", now)

    def on_error(self, alerts: Alerts, error: LiveError, now: int) -> None:
        self.errors_since = min(self.errors_since, error.at)
        if has_lasted(self.errors_since, error.at, ERRORS_S):
            alerts.open("sensor_fault", now)
