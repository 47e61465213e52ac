"""The public Kafka topics."""

from typing import Final

CGM_READINGS: Final = "cgm.readings"
PUMP_EVENTS: Final = "pump.events"
PATIENT_EVENTS: Final = "patient.events"
INPUTS: Final = (CGM_READINGS, PUMP_EVENTS, PATIENT_EVENTS)

FORECASTS: Final = "glucose.forecasts"
NIGHTLY: Final = "risk.nightly"
EXPLANATIONS: Final = "risk.explanations"
ALERTS: Final = "alerts"
REJECTED: Final = "events.rejected"
HEARTBEATS: Final = "pipeline.heartbeats"

# The file that `replay` and `demo --once` write for each output topic.
OUTPUT_FILES: Final = {
    FORECASTS: "forecasts.jsonl",
    NIGHTLY: "nightly.jsonl",
    EXPLANATIONS: "explanations.jsonl",
    ALERTS: "alerts.jsonl",
    REJECTED: "rejected.jsonl",
}


def topic_for(event_type: str) -> str:
    """Name the input topic that carries events of this type."""
    if event_type in ("glucose", "sensor_error"):
        return CGM_READINGS
    if event_type in ("admission", "discharge", "acknowledge"):
        return PATIENT_EVENTS
    return PUMP_EVENTS
