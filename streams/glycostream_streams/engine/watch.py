"""The stored state of one patient's alerts. Fields keep their order; new ones go last."""

import msgspec

from glycostream_schemas.fields import AlertKind, Severity


class Episode(msgspec.Struct, array_like=True, gc=False):
    """An open alert."""

    alert_id: str
    kind: AlertKind
    severity: Severity
    opened_at: int
    sequence: int = 0
    remind_at: int | None = None  # The next repeat, or the end of a snooze.
    acknowledged_at: int | None = None
    ends_at: int | None = None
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
    outage_end: int = 0
    recovering_since: int | None = None
    high_since: int | None = None
    under_high_since: int | None = None
    calm_since: int | None = None
    errors_since: int | None = None
    flat_at_mg_dl: float | None = None
