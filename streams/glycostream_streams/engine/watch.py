"""The alert state that all of a patient's rules share. It is stored, so new fields go last."""

from typing import Final

import msgspec
from msgspec.structs import replace

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import Severity
from glycostream_streams.engine.dosing.medications import Medications
from glycostream_streams.engine.signals import LiveReading, SensorsStopped, Withdrawn
from glycostream_streams.engine.times import LONG_AGO, NEVER
from glycostream_streams.engine.window import ECHO_S

# How long a sensor stays live without reading, by whether it is a slow one: every 15 minutes.
SILENCE_S: Final = {False: 30 * 60, True: 45 * 60}


class Episode(msgspec.Struct, array_like=True, gc=False):
    """An open alert."""

    alert_id: str
    kind: AlertKind
    severity: Severity
    opened_at: int
    sequence: int = 0
    remind_at: int = NEVER  # The next repeat, or the end of a snooze.
    acknowledged_at: int | None = None
    ends_at: int = NEVER
    suspected_compression: bool = False
    model: str | None = None
    probability: float | None = None
    cause: str | None = None
    quietened_by: str | None = None  # Who acknowledged it, until it is raised again.
    acknowledged_mg_dl: float | None = None  # The reading at that time.
    is_withheld: bool = False  # A repeat fell due, and waits until its rule allows it.
    is_slowed: bool = False  # Its repeats have slowed or ended, for want of readings.


class Watch(msgspec.Struct, array_like=True, gc=False):
    """The open alerts, and the last reading of each sensor that was live at the newest one."""

    heard_at: int  # The newest live reading or, before any, the start of monitoring.
    silent_at: int  # When the last sensor ceases to be live.
    open: dict[AlertKind, Episode] = msgspec.field(default_factory=dict)
    latest: dict[int, LiveReading] = msgspec.field(default_factory=dict)
    has_read: bool = False
    is_stopped: bool = False  # Every sensor was taken off on purpose.
    outage_end: int = LONG_AGO
    # The ids of the alerts resolved in that second, so that one opened in it gets its own.
    resolved_at: int = LONG_AGO
    resolved_ids: tuple[str, ...] = ()
    medications: Medications = ()  # Every alert states them.

    @classmethod
    def starting(cls, now: int) -> "Watch":
        """Begin to monitor, and to wait for a first reading."""
        return cls(now, now + SILENCE_S[False])

    @property
    def is_low_open(self) -> bool:
        """Whether a `low` or an `urgent_low` is open."""
        return "low" in self.open or "urgent_low" in self.open

    def lowest(self) -> LiveReading | None:
        """Give the lowest of the sensors' last readings."""
        return min(self.latest.values(), key=lambda reading: reading.mg_dl, default=None)

    def live_sensors(self) -> list[int]:
        """List the sensors that have a say in whether an alert is over."""
        return [number for number, reading in self.latest.items() if not reading.stopped]

    def hear(self, reading: LiveReading, now: int) -> None:
        """Take a live reading, and let go of the sensors that are no longer live."""
        latest = self.latest
        latest[reading.sensor] = reading
        self.heard_at, self.silent_at = reading.at, reading.at + SILENCE_S[reading.slow_sensor]
        if len(latest) > 1:
            self._compare_sensors(reading, now)
        self.has_read, self.is_stopped = True, reading.stopped and not self.live_sensors()

    def withdraw(self, withdrawn: Withdrawn) -> None:
        """Go back to the reading before one that is withdrawn."""
        for number, reading in list(self.latest.items()):
            if reading.key == withdrawn.key:
                if current := withdrawn.current.get(number):
                    self.latest[number] = current
                else:
                    del self.latest[number]

    def stop(self, stop: SensorsStopped, now: int) -> None:
        """Mark sensors as taken off, or as expected again."""
        for number in self.latest.keys() & stop.sensors:
            self.latest[number] = replace(self.latest[number], stopped=not stop.is_withdrawn)
        self.is_stopped = not stop.is_withdrawn and not self.live_sensors()
        if stop.is_withdrawn:
            self.silent_at = max(self.silent_at, now + 1)

    def _compare_sensors(self, reading: LiveReading, now: int) -> None:
        latest = self.latest
        twin = latest.get(reading.echo_of) if reading.echo_of is not None else None
        if twin and abs(twin.at - reading.at) <= ECHO_S:
            latest[twin.sensor] = replace(twin, echo_of=reading.sensor)
        for number, other in list(latest.items()):
            silent_at = other.at + SILENCE_S[other.slow_sensor]
            twin = latest.get(other.echo_of) if other.echo_of is not None else None
            # An uploader has nothing to add once another has sent its sensor's next reading.
            is_behind = twin is not None and twin.at > other.at + ECHO_S
            if is_behind or (other is not reading and (silent_at <= now or other.stopped)):
                del latest[number]
            else:
                self.heard_at = max(self.heard_at, other.at)
                self.silent_at = max(self.silent_at, silent_at)
