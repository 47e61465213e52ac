"""The gateway's Prometheus metrics. No label holds a patient, a token or a real path."""

from prometheus_client import Counter, Gauge, Histogram

REQUESTS = Counter(
    "glycostream_gateway_requests", "HTTP requests answered.", ["route", "method", "status"]
)
REQUEST_SECONDS = Histogram(
    "glycostream_gateway_request_seconds", "Time to answer one request.", ["route"]
)
ENTRIES = Counter(
    "glycostream_gateway_entries",
    "Entries of uploads: accepted, skipped, rejected or forbidden.",
    ["format", "outcome"],
)
FIELDS_LEFT_OUT = Counter(
    "glycostream_gateway_fields_left_out",
    "Wrong optional fields of events that were taken.",
    ["field"],
)
TOKENS_FILE_DAMAGED = Gauge(
    "glycostream_gateway_tokens_file_damaged", "1 while changes to the tokens cannot be read."
)

# A series that first appears above 0 shows no increase, so a rule would miss the first cases.
for _format in ("events", "fhir", "nightscout"):
    for _outcome in ("rejected", "forbidden"):
        ENTRIES.labels(_format, _outcome)
