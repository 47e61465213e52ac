"""Intake's Prometheus metrics."""

from prometheus_client import Counter, Gauge

EVENTS = Counter("glycostream_intake_events", "Valid events routed to the timeline.")
REJECTIONS = Counter("glycostream_intake_rejections", "Records sent to events.rejected.")
FIELDS_LEFT_OUT = Counter(
    "glycostream_intake_fields_left_out",
    "Wrong optional fields of events that were taken.",
    ["field"],
)
OUTAGES = Counter("glycostream_intake_outages", "Stretches of minutes when nothing could arrive.")
ACTIVE = Gauge("glycostream_intake_active", "1 on the instance that routes, 0 on a standby.")
LAG_S = Gauge("glycostream_intake_lag_seconds", "How far the last tick is behind real time.")
UNAVAILABLE = Gauge(
    "glycostream_intake_unavailable_partitions", "Input partitions that the clock has left behind."
)
