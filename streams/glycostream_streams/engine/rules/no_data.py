"""`no_data`: no sensor has given a live reading for a while. Critical if one was last seen low."""

from typing import Final

from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import ANY_READING, Quiet, Rule
from glycostream_streams.engine.signals import (
    BloodNews,
    LiveReading,
    Merged,
    SensorsStopped,
    StayChanged,
    Withdrawn,
)
from glycostream_streams.engine.times import LONG_AGO, NEVER
from glycostream_streams.engine.watch import Episode

# After an outage, time for a feed to reconnect and for its sensor to read. Slow sensors: True.
RECONNECT_S: Final = {False: 10 * 60, True: 20 * 60}


class NoDataRule(Rule):
    """It needs no state beyond the watch's last readings."""

    kinds = ("no_data",)

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        return ", and last seen low" if episode.severity == "critical" else ""

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if "no_data" in alerts.watch.open:
            alerts.resolve("no_data", now)

    def quiet(self, alerts: Alerts, last: LiveReading) -> Quiet | None:
        return None if "no_data" in alerts.watch.open else ANY_READING

    def on_blood(self, alerts: Alerts, news: BloodNews, now: int) -> None:
        _review(alerts, now)

    def on_merge(self, alerts: Alerts, merged: Merged, now: int) -> None:
        if alerts.watch.live_readings(now):
            alerts.resolve("no_data", now)
        _review(alerts, now)

    def on_withdrawn(self, alerts: Alerts, withdrawn: Withdrawn, now: int) -> None:
        _review(alerts, now)

    def on_stop(self, alerts: Alerts, stop: SensorsStopped, now: int) -> None:
        _review(alerts, now)

    def on_stay(self, alerts: Alerts, stay: StayChanged, now: int) -> None:
        _review(alerts, now)

    def due(self, alerts: Alerts) -> int:
        watch = alerts.watch
        if "no_data" in watch.open or not _is_expected(alerts):
            return NEVER
        if watch.outage_end == LONG_AGO:
            return watch.silent_at
        is_slow = any(reading.slow_sensor for reading in watch.latest.values())
        return max(watch.silent_at, watch.outage_end + RECONNECT_S[is_slow])

    def on_due(self, alerts: Alerts, now: int) -> None:
        alerts.open("no_data", now, _was_last_seen_low(alerts))


def _is_expected(alerts: Alerts) -> bool:
    watch = alerts.watch
    return not watch.is_stopped and (watch.has_read or watch.expects_sensor(alerts.profile))


def _was_last_seen_low(alerts: Alerts) -> bool:
    blood = alerts.watch.blood
    in_range_at = blood.at if blood and not blood.is_low else LONG_AGO
    return any(alerts.is_low(r) and r.at > in_range_at for r in alerts.watch.latest.values())


def _review(alerts: Alerts, now: int) -> None:
    if not _is_expected(alerts):
        alerts.resolve("no_data", now, "sensor_stopped")
    elif episode := alerts.watch.open.get("no_data"):
        alerts.set_critical(episode, _was_last_seen_low(alerts), now)
