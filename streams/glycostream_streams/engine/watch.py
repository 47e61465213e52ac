"""The stored state of one patient's alerts. Fields keep their order; new ones go last."""

from typing import Final

import msgspec

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import Severity
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import LONG_AGO, NEVER

# By whether the sensor is a slow one, which reads every 15 minutes.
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


class Watch(msgspec.Struct, array_like=True, gc=False):
    """The open alerts and the last reading, which all rules share."""

    heard_at: int  # The last live reading or, before any, the start of monitoring.
    open: dict[AlertKind, Episode] = msgspec.field(default_factory=dict)
    mg_dl: float | None = None
    trend_mg_dl_min: float | None = None
    slow_sensor: bool = False
    outage_end: int = LONG_AGO

    @property
    def is_low_open(self) -> bool:
        """Whether a `low` or an `urgent_low` is open."""
        return "low" in self.open or "urgent_low" in self.open

    def hear(self, reading: LiveReading) -> None:
        """Take a live reading, and tell it how long after the last one it came."""
        reading.gap_s = reading.at - self.heard_at
        reading.ends_silence = reading.gap_s > SILENCE_S[self.slow_sensor]
        self.heard_at, self.mg_dl = reading.at, reading.mg_dl
        self.trend_mg_dl_min, self.slow_sensor = reading.trend_mg_dl_min, reading.slow_sensor
