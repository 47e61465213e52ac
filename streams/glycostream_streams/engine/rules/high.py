"""`high`: a sensor is over the limit for 2 hours, until every live one is 15 minutes under it.

With no live sensor, one blood value opens it and one ends it.
"""

from itertools import takewhile
from math import inf, nextafter
from typing import Final

import msgspec

from glycostream_schemas.units import limit_in_mmol
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Quiet, Rule, has_lasted
from glycostream_streams.engine.signals import (
    BloodNews,
    BloodValue,
    LiveReading,
    Measurement,
    Merged,
    SensorsStopped,
)
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import JITTER_S, UNBROKEN_GAP_S
from glycostream_streams.engine.watch import SILENCE_S, Episode

HIGH_S: Final = 120 * 60
RECOVERY_S: Final = 15 * 60  # A shorter dip does not restart the 2 hours.
BLOOD_HIGH_MG_DL: Final = 300.0


class HighRule(Rule):
    """Staff may give insulin for a high, so it is never raised again without a high reading."""

    kinds = ("high",)

    # Both by sensor.
    high_since: dict[int, int] = msgspec.field(default_factory=dict)
    under_since: dict[int, int] = msgspec.field(default_factory=dict)

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        if episode.cause == "blood":
            return f": went over {_blood_limit(alerts):g} mg/dL"
        return f": over {alerts.limits[False].high:g} mg/dL for 2 hours"

    def reading_shown(self, alerts: Alerts) -> Measurement | None:
        watch = alerts.watch
        if watch.blood and watch.glucose() is watch.blood:
            return watch.blood
        return max(watch.latest.values(), key=lambda reading: reading.mg_dl, default=None)

    def may_repeat(self, alerts: Alerts, episode: Episode, now: int) -> bool:
        reading, blood = self.reading_shown(alerts), alerts.watch.blood
        if blood and reading is blood and now >= blood.arrived_at + SILENCE_S[False]:
            return False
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

    def quiet(self, alerts: Alerts, last: LiveReading) -> Quiet | None:
        limit, is_open = alerts.limits[last.in_mmol].high, "high" in alerts.watch.open
        if self.under_since:
            return None
        if last.sensor in self.high_since:
            opens_at = NEVER if is_open else self.high_since[last.sensor] + HIGH_S - JITTER_S
            return Quiet(lowest_mg_dl=nextafter(limit, inf), until=opens_at)
        return None if self.high_since or is_open else Quiet(highest_mg_dl=limit)

    def on_blood(self, alerts: Alerts, news: BloodNews, now: int) -> None:
        watch, value = alerts.watch, news.newest
        if news.is_withdrawal and not self.high_since and _is_of_blood(alerts):
            raised = takewhile(lambda v: v.mg_dl > alerts.limits[v.in_mmol].high, news.values[::-1])
            if not any(_opens(alerts, each) for each in raised):
                alerts.resolve("high", now, "retracted")
        if value is None or watch.live_readings(now):
            return
        if any(reading.at > value.at for reading in watch.latest.values()):
            return
        if _opens(alerts, value) and value.is_live(now):
            alerts.open("high", now, cause="blood")
        elif value.mg_dl <= alerts.limits[value.in_mmol].high:
            self.high_since, self.under_since = {}, {}
            alerts.resolve("high", now)

    def on_merge(self, alerts: Alerts, merged: Merged, now: int) -> None:
        self.high_since = merged.renumbered(merged.rules["high"].high_since) | self.high_since

    def on_stop(self, alerts: Alerts, stop: SensorsStopped, now: int) -> None:
        if alerts.watch.is_stopped:
            self.high_since, self.under_since = {}, {}
            if not _is_of_blood(alerts):
                alerts.resolve("high", now, "sensor_stopped")

    def _on_under(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        since = self.under_since.setdefault(reading.sensor, reading.at)
        if has_lasted(since, reading.at, RECOVERY_S):
            others = set(alerts.watch.live_sensors()) - {reading.sensor}
            self.high_since = {n: at for n, at in self.high_since.items() if n in others}
            if not self.high_since:
                self.under_since = {}
                alerts.resolve("high", now)


def _blood_limit(alerts: Alerts) -> float:
    return max(BLOOD_HIGH_MG_DL, alerts.limits[False].high)


def _opens(alerts: Alerts, value: BloodValue) -> bool:
    limit = _blood_limit(alerts)
    return value.mg_dl > (limit_in_mmol(limit) if value.in_mmol else limit)


def _is_of_blood(alerts: Alerts) -> bool:
    episode = alerts.watch.open.get("high")
    return episode is not None and episode.cause == "blood"
