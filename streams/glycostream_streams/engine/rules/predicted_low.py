"""`predicted_low`: the forecaster expects a low, and none is open yet."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Rule, has_lasted
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import Episode

# With the model gone, only time out of the low range can end its warning.
CALM_WITHOUT_MODEL_S: Final = 15 * 60


class PredictedLowRule(Rule):
    """It opens at one probability, and resolves after a time under a lower one."""

    kinds = ("predicted_low",)

    calm_since: int = NEVER

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return " soon"

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if reading.gap_s > UNBROKEN_GAP_S:
            self.calm_since = NEVER
        is_open = "predicted_low" in alerts.watch.open
        model, probability = alerts.setup.models.forecaster, reading.p_low_soon
        if model is None or probability is None:
            if is_open:
                self._count_calm(alerts, reading, now, CALM_WITHOUT_MODEL_S)
            return
        warning = model.low_warnings[alerts.setup.site.sensitivity]
        if not is_open:
            if probability >= warning.open_at and not alerts.watch.is_low_open:
                self.calm_since = NEVER
                alerts.open("predicted_low", now, model=model.name)
        elif probability >= warning.clear_under:
            self.calm_since = NEVER
        else:
            self._count_calm(alerts, reading, now, warning.clear_after_s)

    def _count_calm(self, alerts: Alerts, reading: LiveReading, now: int, needed_s: int) -> None:
        self.calm_since = min(self.calm_since, reading.at)
        if has_lasted(self.calm_since, reading.at, needed_s):
            alerts.resolve("predicted_low", now)
