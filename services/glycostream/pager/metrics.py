"""The pager's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

ACTIVE = Gauge("glycostream_pager_active", "1 on the pager that sends, 0 on a standby.")
RECORDS = Counter(
    "glycostream_pager_records", "Records read: taken, duplicate or unreadable.", ["outcome"]
)
LAG_RECORDS = Gauge("glycostream_pager_lag_records", "Alert records in Kafka and not yet read.")
OPEN_ALERTS = Gauge("glycostream_pager_open_alerts", "Alerts that are being followed.")
PIPELINE_AS_OF = Gauge(
    "glycostream_pager_pipeline_as_of_timestamp_seconds",
    "The real time up to which every partition's alerts have arrived; 0 if that is not known.",
)
DELIVERIES = Counter(
    "glycostream_pager_deliveries",
    "Attempts: delivered, failed (and to be retried) or refused.",
    ["receiver", "outcome"],
)
WAITING = Gauge("glycostream_pager_waiting_pages", "Pages owed and not accepted.", ["receiver"])
OLDEST_WAITING_S = Gauge(
    "glycostream_pager_oldest_waiting_seconds", "How long the oldest has been owed.", ["receiver"]
)
DELIVERY_S = Histogram(
    "glycostream_pager_delivery_seconds",
    "From an alert's publication until the receiver accepted its page, for pages due at once.",
    ["receiver"],
    buckets=(0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300),
)
