"""The stored state of one patient's alerts. Fields keep their order; new ones go last."""

import msgspec

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import Severity
from glycostream_streams.engine.times import LONG_AGO, NEVER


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
    """What the alert rules remember."""

    heard_at: int  # The last live reading or, before any, the start of monitoring.
    open: dict[AlertKind, Episode] = msgspec.field(default_factory=dict)
    mg_dl: float | None = None
    trend_mg_dl_min: float | None = None
    slow_sensor: bool = False
    outage_end: int = LONG_AGO
    recovering_since: int = NEVER
    high_since: int = NEVER
    under_high_since: int = NEVER
    calm_since: int = NEVER
    errors_since: int = NEVER
    flat_at_mg_dl: float | None = None
