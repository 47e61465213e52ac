"""`sensor_fault`: a sensor gives errors, a trace that no body gives, or has a wrong clock."""

from typing import Final, Literal

import msgspec

from glycostream_schemas.fields import Resolution
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.messages import glucose_in_words
from glycostream_streams.engine.rule import ANY_READING, Quiet, Rule, has_lasted
from glycostream_streams.engine.signals import (
    BloodNews,
    Disagreement,
    LiveError,
    LiveReading,
    Merged,
    NotLive,
    SensorsStopped,
    StayChanged,
)
from glycostream_streams.engine.trace import FLAT_MG_DL
from glycostream_streams.engine.watch import SILENCE_S, Episode

ERRORS_S: Final = 15 * 60
GONE_AFTER_S: Final = SILENCE_S[True]  # A faulty sensor this silent, while another reads, is gone.

DISAGREES: Final = "disagrees_with_blood"

Cause = Literal["errors", "flat", "frozen", "clock"]
_WORDS: Final = {
    "errors": ": errors for 15 minutes",
    "flat": ": flat trace for 3 hours",
    "frozen": ": the same value for an hour",
}


class SensorFault(msgspec.Struct, array_like=True, gc=False):
    """What is wrong with one sensor."""

    cause: Cause
    seen_at: int
    mg_dl: float = 0.0  # Where the trace is stuck, or the newest reading under a wrong clock.
    in_mmol: bool = False
    offset_s: int = 0


class SensorFaultRule(Rule):
    """One alert covers all of a patient's sensors, and names the gravest fault."""

    kinds = ("sensor_fault",)

    # All by sensor.
    faults: dict[int, SensorFault] = msgspec.field(default_factory=dict)
    errors_since: dict[int, int] = msgspec.field(default_factory=dict)
    disagreements: dict[int, Disagreement] = msgspec.field(default_factory=dict)

    def describe(self, alerts: Alerts, episode: Episode) -> str:
        fault = self._gravest()
        if episode.cause == DISAGREES and self.disagreements:
            pair = min(self.disagreements.values(), key=lambda each: each.blood_mg_dl)
            return (
                f": it disagrees with blood. It read {glucose_in_words(pair.sensor_mg_dl)} "
                f"when blood was {int(pair.blood_mg_dl)} mg/dL"
            )
        if fault is None or fault.cause != "clock":
            return _WORDS[fault.cause] if fault else ""
        way = "ahead" if fault.offset_s > 0 else "behind"
        return (
            f": the clock is {round(abs(fault.offset_s) / 60)} min {way}, so its readings raise no "
            f"other alert. The newest is {glucose_in_words(fault.mg_dl)}"
            + (", which is low" if _is_low(alerts, fault) else "")
        )

    def silent_since(self, alerts: Alerts) -> int:
        return max((fault.seen_at for fault in self.faults.values()), default=0) + SILENCE_S[False]

    def on_reading(self, alerts: Alerts, reading: LiveReading, now: int) -> None:
        if self.errors_since:
            self.errors_since.pop(reading.sensor, None)
        if not (self.faults or self.disagreements or reading.flat or reading.frozen):
            return
        self._keep_disagreements(alerts, self.disagreements)
        fault = self.faults.pop(reading.sensor, None)
        self.faults = {n: f for n, f in self.faults.items() if now - f.seen_at < GONE_AFTER_S}
        if fault and _is_still_stuck(fault, reading):
            self.faults[reading.sensor] = SensorFault(fault.cause, now, fault.mg_dl)
        elif reading.flat or reading.frozen:
            cause: Cause = "flat" if reading.flat else "frozen"
            self.faults[reading.sensor] = SensorFault(cause, now, reading.mg_dl)
        self._settle(alerts, now)

    def quiet(self, alerts: Alerts, last: LiveReading) -> Quiet | None:
        return None if self.errors_since or self.faults or self.disagreements else ANY_READING

    def on_blood(self, alerts: Alerts, news: BloodNews, now: int) -> None:
        self._keep_disagreements(alerts, news.disagreements)
        self._settle(alerts, now, "retracted" if news.is_withdrawal else "recovered")

    def on_merge(self, alerts: Alerts, merged: Merged, now: int) -> None:
        self.faults = merged.renumbered(merged.rules["sensor_fault"].faults) | self.faults
        self._settle(alerts, now)

    def on_error(self, alerts: Alerts, error: LiveError, now: int) -> None:
        """Errors count only while no reading of that sensor comes between them."""
        if has_lasted(self.errors_since.setdefault(error.sensor, error.at), error.at, ERRORS_S):
            fault = self.faults.setdefault(error.sensor, SensorFault("errors", now))
            if fault.cause != "clock":
                fault.seen_at = now
            self._settle(alerts, now)

    def on_not_live(self, alerts: Alerts, reading: NotLive, now: int) -> None:
        known = self.faults.get(reading.sensor)
        if reading.is_clock_wrong or (known and known.cause == "clock"):
            self.faults[reading.sensor] = SensorFault(
                "clock", now, reading.mg_dl, reading.in_mmol, reading.offset_s
            )
            self._settle(alerts, now)

    def on_stop(self, alerts: Alerts, stop: SensorsStopped, now: int) -> None:
        if not stop.is_withdrawn:
            for sensor in stop.sensors:
                self.faults.pop(sensor, None)
                self.errors_since.pop(sensor, None)
                self.disagreements.pop(sensor, None)
            self._settle(alerts, now, "sensor_stopped")

    def on_stay(self, alerts: Alerts, stay: StayChanged, now: int) -> None:
        self._settle(alerts, now)  # The limits may have changed.

    def _keep_disagreements(self, alerts: Alerts, found: dict[int, Disagreement]) -> None:
        worn = alerts.watch.live_sensors()
        self.disagreements = {number: pair for number, pair in found.items() if number in worn}

    def _gravest(self) -> SensorFault | None:
        return min(self.faults.values(), key=lambda f: (f.cause != "clock", f.mg_dl), default=None)

    def _settle(self, alerts: Alerts, now: int, resolution: Resolution = "recovered") -> None:
        fault, episode = self._gravest(), alerts.watch.open.get("sensor_fault")
        is_clock = fault is not None and fault.cause == "clock"
        cause = DISAGREES if self.disagreements and not is_clock else fault and fault.cause
        if not cause:
            return alerts.resolve("sensor_fault", now, resolution)
        critical = fault is not None and is_clock and _is_low(alerts, fault)
        if episode is None:
            return alerts.open("sensor_fault", now, critical, cause=cause)
        is_news, episode.cause = cause in ("clock", DISAGREES) and cause != episode.cause, cause
        if is_news and not critical:
            alerts.repeat(episode, now)
        alerts.set_critical(episode, critical, now)


def _is_low(alerts: Alerts, fault: SensorFault) -> bool:
    return fault.mg_dl < alerts.limits[fault.in_mmol].low


def _is_still_stuck(fault: SensorFault, reading: LiveReading) -> bool:
    moved_mg_dl = abs(reading.mg_dl - fault.mg_dl)
    if fault.cause == "flat":
        return moved_mg_dl <= FLAT_MG_DL or reading.flat
    return fault.cause == "frozen" and not moved_mg_dl and not reading.flat
