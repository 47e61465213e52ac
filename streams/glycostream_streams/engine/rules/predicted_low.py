"""`predicted_low`: the forecaster expects a low on some sensor, and none is open yet."""

from typing import Final

import msgspec

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import ANY_READING, Quiet, Rule, has_lasted
from glycostream_streams.engine.signals import LiveReading, SensorsStopped, Withdrawn
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import Episode

# With the model gone, only time out of the low range can end its warning.
CALM_WITHOUT_MODEL_S: Final = 15 * 60


class PredictedLowRule(Rule):
    """It opens at one score, and resolves after a time under a lower one on every sensor."""

    kinds = ("predicted_low",)

    calm_since: dict[int, int] = msgspec.field(default_factory=dict)  # By sensor.
    at_risk: list[int] = msgspec.field(default_factory=list)  # The sensors that keep it open.
    only_key: int = 0  # Of the reading that opened it, until another would have opened it too.

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return " soon"

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        is_open = "predicted_low" in alerts.watch.open
        model, score = alerts.setup.models.forecaster, reading.warning_score
        if model is None or score is None:
            if is_open and reading.echo_of is None:  # An echo gets no forecast of its own.
                self._count_calm(alerts, reading, now, CALM_WITHOUT_MODEL_S)
            return
        warning = model.low_warnings[alerts.setup.site.sensitivity]
        if not is_open:
            if score >= warning.open_at and not alerts.watch.is_low_open:
                self.calm_since, self.at_risk, self.only_key = {}, [reading.sensor], reading.key
                alerts.open("predicted_low", now, model=model.name)
        elif score >= warning.clear_under:
            self.calm_since.pop(reading.sensor, None)
            self.at_risk = sorted({*self.at_risk, reading.sensor})
            if score >= warning.open_at:
                self.only_key = 0
        else:
            self._count_calm(alerts, reading, now, warning.clear_after_s)

    def quiet(self, alerts: Alerts, last: LiveReading) -> Quiet | None:
        model = alerts.setup.models.forecaster
        if "predicted_low" in alerts.watch.open:
            return None
        if model is None:
            return ANY_READING
        return Quiet(score_under=model.low_warnings[alerts.setup.site.sensitivity].open_at)

    def on_withdrawn(self, alerts: Alerts, withdrawn: Withdrawn, now: int) -> None:
        # A correction that arrives too late to be live gets no forecast to judge it by.
        is_judged = withdrawn.mg_dl is None or bool(self.calm_since)
        if withdrawn.key == self.only_key and is_judged:
            alerts.resolve("predicted_low", now, "retracted")

    def on_stop(self, alerts: Alerts, stop: SensorsStopped, now: int) -> None:
        if alerts.watch.is_stopped:
            alerts.resolve("predicted_low", now, "sensor_stopped")

    def _count_calm(self, alerts: Alerts, reading: LiveReading, now: int, needed_s: int) -> None:
        if reading.gap_s > UNBROKEN_GAP_S:
            self.calm_since.pop(reading.sensor, None)
        if has_lasted(self.calm_since.setdefault(reading.sensor, reading.at), reading.at, needed_s):
            latest = alerts.watch.latest
            self.at_risk = [
                sensor
                for sensor in alerts.watch.live_sensors()
                if sensor in self.at_risk
                and sensor != reading.sensor
                and latest[sensor].echo_of != reading.sensor
            ]
            if not self.at_risk:
                alerts.resolve("predicted_low", now)
