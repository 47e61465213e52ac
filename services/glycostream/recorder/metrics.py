"""The recorder's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

RECORDS = Counter("glycostream_recorder_records", "Kafka records handled.", ["topic"])
UNREADABLE = Counter(
    "glycostream_recorder_unreadable", "Records or events that were passed over.", ["topic"]
)
LAG_RECORDS = Gauge("glycostream_recorder_lag_records", "Records in Kafka and not yet written.")
WARD_AS_OF = Gauge(
    "glycostream_recorder_ward_as_of_timestamp_seconds",
    "The real time up to which the ward's views are complete; 0 if that is not known.",
)
WRITE_SECONDS = Histogram("glycostream_recorder_write_seconds", "Time to write one batch.")
FAILURES = Counter(
    "glycostream_recorder_failures", "Times that it had to connect again.", ["dependency"]
)
ROUND_SECONDS = Gauge(
    "glycostream_recorder_round_seconds", "How long the last round of figures and retention took."
)
PACKED_FORECASTS = Counter(
    "glycostream_recorder_packed_forecasts", "Forecasts of an earlier release that were packed."
)
EXPIRED_ROWS = Counter("glycostream_recorder_expired_rows", "Rows deleted for their age.")
