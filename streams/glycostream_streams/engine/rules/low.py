"""`low` and `urgent_low`: one live reading or blood value opens them; recovery resolves both."""

from typing import Any, Final

import msgspec

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import Resolution
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.rule import Quiet, Rule, has_lasted
from glycostream_streams.engine.sensor import LIVE_S
from glycostream_streams.engine.signals import (
    BloodNews,
    BloodValue,
    LiveReading,
    Measurement,
    Merged,
    StayChanged,
    Withdrawn,
)
from glycostream_streams.engine.times import LONG_AGO, NEVER
from glycostream_streams.engine.trace import RECOVERY_S, UNBROKEN_GAP_S
from glycostream_streams.engine.watch import SILENCE_S, Episode

REPEAT_S: Final = 15 * 60
FURTHER_FALL_MG_DL: Final = 10.0
NO_ID: Final = 0
IDS_KEPT: Final = 24  # With more low readings than this, no retraction ends the alert.


class LowRule(Rule):
    """A low that deepens stays open beside its urgent low. Only recovery or a retraction ends it.

    Silence, an error, and taking the sensor off all leave it open. Sensors and blood can each hold
    it open, and it ends once neither does.
    """

    kinds = ("urgent_low", "low")
    repeat_s = REPEAT_S

    unrecovered: list[int] = msgspec.field(default_factory=list)  # Sensors that have been low.
    in_range_since: dict[int, int] = msgspec.field(default_factory=dict)
    low_keys: list[int] = msgspec.field(default_factory=list)  # Of the episode's low readings.
    last_low_at: int = LONG_AGO  # On any sensor.
    ended_by_blood_at: int = LONG_AGO  # The blood value that ended a sensor's low, if one did.

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        limits = alerts.limits[False]
        limit = limits.urgent_low if episode.kind == "urgent_low" else limits.low
        return f": went under {limit:g} mg/dL"

    def reading_shown(self, alerts: Alerts) -> Measurement | None:
        return alerts.watch.glucose()

    def silent_since(self, alerts: Alerts) -> int:
        """A low that is known only from blood slows down from that value's arrival."""
        blood = alerts.watch.blood
        if blood is None or not alerts.watch.has_blood_low:
            return super().silent_since(alerts)
        return max(blood.arrived_at, super().silent_since(alerts) if self.unrecovered else LONG_AGO)

    def may_repeat(self, alerts: Alerts, episode: Episode, now: int) -> bool:
        """A `low` repeats while readings stay low, unless an urgent low speaks for it."""
        if episode.kind == "urgent_low":
            return True
        return "urgent_low" not in alerts.watch.open and (
            alerts.watch.has_blood_low
            or any(
                alerts.is_low(reading) and now < reading.at + SILENCE_S[reading.slow_sensor]
                for reading in alerts.watch.latest.values()
            )
        )

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if reading.mg_dl < alerts.limits[reading.in_mmol].low:
            self._on_low(alerts, reading, now)
        elif alerts.watch.open and alerts.watch.is_low_open:
            self._on_in_range(alerts, reading, now)

    def quiet(self, alerts: Alerts, last: LiveReading) -> Quiet | None:
        if alerts.watch.is_low_open:
            return None
        return Quiet(lowest_mg_dl=alerts.limits[last.in_mmol].low)

    def on_blood(self, alerts: Alerts, news: BloodNews, now: int) -> None:
        watch, value = alerts.watch, news.newest
        if value and value.is_standing_low and (watch.has_blood_low or value.is_live(now)):
            watch.note_blood_low(value.at)
            return self._raise(alerts, value, now, cause="blood")
        watch.blood_has_alerted = False
        if news.is_withdrawal and (value is None or value.at < self.ended_by_blood_at):
            self._undo_end_by_blood(alerts, now)
        if not watch.is_low_open:
            return
        # A value that a live sensor overruled does not end the low once that sensor is silent.
        is_news = value is not None and (news.is_withdrawal or value.arrived_at == now)
        if not self.unrecovered:
            is_withdrawn = news.is_withdrawal and not self.low_keys
            self._end(alerts, now, "retracted" if is_withdrawn else "recovered")
        elif value and is_news and self._is_ended_by(alerts, value, now):
            self._end(alerts, now, "recovered")
            self.ended_by_blood_at = value.at

    def on_merge(self, alerts: Alerts, merged: Merged, now: int) -> None:
        other: LowRule = merged.rules["low"]
        if other.unrecovered:
            sensors = merged.renumbered(dict.fromkeys(other.unrecovered))
            self.unrecovered = sorted({*self.unrecovered, *sensors})
            self.in_range_since |= merged.renumbered(other.in_range_since)
            self.low_keys = [*self.low_keys, *other.low_keys]
            self.last_low_at = max(self.last_low_at, other.last_low_at)
            urgent = "urgent_low" in merged.watch.open or "urgent_low" in alerts.watch.open
            alerts.open("urgent_low" if urgent else "low", now)

    def on_withdrawn(self, alerts: Alerts, withdrawn: Withdrawn, now: int) -> None:
        limit = alerts.limits[withdrawn.in_mmol].low
        is_corrected_low = withdrawn.mg_dl is not None and withdrawn.mg_dl < limit
        was_low = withdrawn.key in self.low_keys and not is_corrected_low
        if was_low:
            self.low_keys.remove(withdrawn.key)
        for sensor, at in withdrawn.removed.items():
            was_recovering = at >= self.in_range_since.get(sensor, NEVER)
            if was_recovering and (withdrawn.mg_dl is None or is_corrected_low):
                del self.in_range_since[sensor]
            # The withdrawn reading may have masked a low that is still young enough to be live.
            uncovered = withdrawn.current[sensor]
            if uncovered and now - uncovered.at <= LIVE_S and alerts.is_low(uncovered):
                alerts.watch.hear(uncovered, now)
                self._on_low(alerts, uncovered, now)
                alerts.resolve("no_data", now)
        if was_low and not self.low_keys:
            self.unrecovered = []
            if not alerts.watch.has_blood_low:
                self._end(alerts, now, "retracted")

    def on_stay(self, alerts: Alerts, stay: StayChanged, now: int) -> None:
        """A live reading may be low by new limits, or have come just before the admission."""
        for reading in stay.recent:
            if self._is_unanswered_low(alerts, reading) and reading.sensor in alerts.watch.latest:
                self._on_low(alerts, reading, now)

    def _is_unanswered_low(self, alerts: Alerts, reading: LiveReading) -> bool:
        """Whether an earlier reading is low, and blood has not ended that low."""
        is_answered = reading.stopped and reading.at <= self.ended_by_blood_at
        return alerts.is_low(reading) and not is_answered

    def _on_low(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        self.in_range_since.pop(reading.sensor, None)
        self.last_low_at, self.ended_by_blood_at = max(self.last_low_at, reading.at), LONG_AGO
        if reading.sensor not in self.unrecovered:
            self.unrecovered.append(reading.sensor)
        if len(self.low_keys) >= IDS_KEPT or NO_ID in self.low_keys:
            self.low_keys = [NO_ID]
        elif reading.key not in self.low_keys:
            self.low_keys.append(reading.key)
        self._raise(alerts, reading, now, suspected_compression=reading.like_compression)

    def _raise(self, alerts: Alerts, reading: Measurement, now: int, **details: Any) -> None:
        watch = alerts.watch
        is_urgent = reading.mg_dl < alerts.limits[reading.in_mmol].urgent_low
        kind: AlertKind = "urgent_low" if is_urgent or "urgent_low" in watch.open else "low"
        alerts.open(kind, now, **details)
        alerts.resolve("predicted_low", now, "became_low")
        seen_mg_dl = watch.open[kind].acknowledged_mg_dl
        if seen_mg_dl is not None and round(seen_mg_dl - reading.mg_dl, 4) >= FURTHER_FALL_MG_DL:
            alerts.repeat(watch.open[kind], now)

    def _on_in_range(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if reading.gap_s > UNBROKEN_GAP_S:  # Silence is no evidence of recovery.
            self.in_range_since.pop(reading.sensor, None)
        since = self.in_range_since.setdefault(reading.sensor, reading.at)
        if has_lasted(since, reading.at, RECOVERY_S):
            if reading.sensor in self.unrecovered:
                self.unrecovered.remove(reading.sensor)
            if not set(self.unrecovered).intersection(alerts.watch.live_sensors()):
                self.unrecovered = []
                if not alerts.watch.has_blood_low:
                    self._end(alerts, now, "recovered")

    def _is_ended_by(self, alerts: Alerts, value: BloodValue, now: int) -> bool:
        """Whether blood is in range since the sensors were low, and no live one still is."""
        lows = [each for each in alerts.watch.latest.values() if alerts.is_low(each)]
        is_newer = value.at >= max([self.last_low_at, *(each.at for each in lows)])
        is_shown = any(map(alerts.is_low, alerts.watch.live_readings(now)))
        return is_newer and not value.is_low and not is_shown

    def _undo_end_by_blood(self, alerts: Alerts, now: int) -> None:
        """The value that ended a sensor's low is withdrawn, perhaps as another patient's."""
        if self.ended_by_blood_at != LONG_AGO:
            for reading in list(filter(alerts.is_low, alerts.watch.latest.values())):
                self._on_low(alerts, reading, now)

    def _end(self, alerts: Alerts, now: int, resolution: Resolution) -> None:
        self.unrecovered, self.in_range_since, self.low_keys = [], {}, []
        alerts.resolve("urgent_low", now, resolution)
        alerts.resolve("low", now, resolution)
