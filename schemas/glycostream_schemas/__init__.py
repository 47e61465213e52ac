"""The public contract: events in, records out. The names below stay valid in every release."""

from glycostream_schemas import events, topics
from glycostream_schemas.events import *  # noqa: F403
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
    "Alert",
    "Explanation",
    "Forecast",
    "ForecastPoint",
    "Heartbeat",
    "InvalidEvent",
    "NightRisk",
    "Rejection",
    "parse_event",
    "topics",
]
__all__ += events.__all__
