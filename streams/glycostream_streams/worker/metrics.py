"""A worker's Prometheus metrics."""

from functools import cache
from typing import get_args

from prometheus_client import Counter, Gauge, Histogram

from glycostream_streams.engine.outputs import Outputs, UncoveredCause

LAG_S = Gauge(
    "glycostream_worker_lag_seconds", "The age of the last timeline record taken.", ["partition"]
)
PARTITIONS = Gauge("glycostream_worker_partitions", "Timeline partitions assigned.")
PATIENTS = Gauge("glycostream_worker_patients", "Patients held in memory.")
MODELS_LOADED = Gauge("glycostream_worker_models_loaded", "0 when only threshold alerts run.")
EVENTS = Counter("glycostream_worker_events", "Timeline entries applied.")
OUTPUTS = Counter("glycostream_worker_outputs", "Records handed to Kafka.", ["topic"])
NIGHTS = Counter("glycostream_worker_nights", "Nights assessed.", ["result"])
UNCOVERED = Counter(
    "glycostream_worker_uncovered_readings", "Readings that no alert could cover.", ["cause"]
)
ENGINE_ERRORS = Counter("glycostream_worker_engine_errors", "Failures held to one patient or step.")
DAMAGED = Counter(
    "glycostream_worker_damaged", "Stored items that were unreadable or gone.", ["item"]
)
REBUILDS = Counter("glycostream_worker_rebuilds", "Times lost state was made again.", ["source"])
FENCED = Counter("glycostream_worker_fenced", "Writes refused because of a later owner.")
REDIS_ERRORS = Counter("glycostream_worker_redis_errors", "Calls to Redis that failed.")
READING_TO_ALERT_S = Histogram(
    "glycostream_worker_reading_to_alert_seconds",
    "From an event's arrival in Kafka to Kafka's acknowledgement of the alert that it caused.",
    buckets=(0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 15, 60, 300),
)

# A series that first appears at 1 shows no increase, so a rule would miss the first case.
for _counter, _values in (
    (NIGHTS, ("scored", "unscored")),
    (UNCOVERED, get_args(UncoveredCause)),
    (DAMAGED, ("patient", "snapshot", "timeline_record")),
    (REBUILDS, ("kafka", "memory")),
):
    for _value in _values:
        _counter.labels(_value)


@cache
def outputs_to(topic: str) -> Counter:
    """Give a topic's count of records. Finding a label takes longer than counting."""
    return OUTPUTS.labels(topic)


def count_uncovered(outputs: Outputs) -> None:
    """Count the readings that no alert could cover, by cause."""
    for cause, count in outputs.uncovered.items():
        UNCOVERED.labels(cause).inc(count)
