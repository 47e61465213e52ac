"""The public contract: events in, records out. The names below stay valid in every release."""

from glycostream_schemas import topics
from glycostream_schemas.events import (
    Acknowledge,
    Admission,
    Basal,
    BasalSegment,
    Bolus,
    Discharge,
    Event,
    Glucose,
    LongActing,
    Meal,
    Resume,
    Retraction,
    SensorError,
    Suspend,
    TempBasal,
    Thresholds,
)
from glycostream_schemas.fields import SCHEMA_VERSION
from glycostream_schemas.outputs import (
    Alert,
    Explanation,
    Forecast,
    ForecastPoint,
    Heartbeat,
    NightRisk,
    Rejection,
)
from glycostream_schemas.parsing import InvalidEvent, parse_event

__all__ = [
    "SCHEMA_VERSION",
    "Acknowledge",
    "Admission",
    "Alert",
    "Basal",
    "BasalSegment",
    "Bolus",
    "Discharge",
    "Event",
    "Explanation",
    "Forecast",
    "ForecastPoint",
    "Glucose",
    "Heartbeat",
    "InvalidEvent",
    "LongActing",
    "Meal",
    "NightRisk",
    "Rejection",
    "Resume",
    "Retraction",
    "SensorError",
    "Suspend",
    "TempBasal",
    "Thresholds",
    "parse_event",
    "topics",
]
