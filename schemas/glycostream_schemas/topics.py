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
    """Name the input topic that carries events of this type. Raises ValueError for no such type."""
    from glycostream_schemas.events import EVENT_CLASSES  # They import this module's names.

    if event_type not in EVENT_CLASSES:
        raise ValueError(f"unknown event type; expected one of {', '.join(EVENT_CLASSES)}")
    return EVENT_CLASSES[event_type].topic
