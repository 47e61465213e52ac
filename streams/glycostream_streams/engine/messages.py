"""The words of each alert. They state what was seen, name no patient and advise no treatment."""

from typing import Final

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import Resolution
from glycostream_schemas.units import SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL
from glycostream_streams.engine.profile import Limits
from glycostream_streams.engine.watch import Episode, Watch

STEADY_MG_DL_MIN: Final = 0.5
FAST_MG_DL_MIN: Final = 2.0
CURRENT_S: Final = 20 * 60

_TITLES: Final[dict[AlertKind, str]] = {
    "urgent_low": "Urgent low",
    "low": "Low",
    "predicted_low": "Low expected",
    "high": "High",
    "no_data": "No sensor data",
    "sensor_fault": "Sensor fault",
    "night_risk": "At risk of a low tonight",
}
_ENDINGS: Final[dict[Resolution, str]] = {
    "recovered": "over",
    "became_low": "replaced by a low alert",
    "night_ended": "the night is over",
    "discharged": "ended by discharge",
}


def message_for(
    episode: Episode, watch: Watch, limits: Limits, now: int, resolution: Resolution | None
) -> str:
    """Describe an alert as it stands at `now`."""
    title = _TITLES[episode.kind]
    if resolution:
        return f"{title}: {_ENDINGS[resolution]}. {_last_reading(watch, now)}"
    message = f"{title}{_cause(episode, watch, limits)}. {_last_reading(watch, now)}"
    if episode.suspected_compression:
        message += " The fall was sudden, as with pressure on the sensor; it may still be real."
    return message


def _cause(episode: Episode, watch: Watch, limits: Limits) -> str:
    match episode.kind:
        case "urgent_low":
            return f": went under {limits.urgent_low:g} mg/dL"
        case "low":
            return f": went under {limits.low:g} mg/dL"
        case "high":
            return f": over {limits.high:g} mg/dL for 2 hours"
        case "predicted_low":
            return " soon"
        case "night_risk":
            return f": {episode.probability:.0%} chance by 08:00"
        case "no_data":
            return ", and last seen low" if episode.severity == "critical" else ""
        case "sensor_fault":
            is_flat = watch.flat_at_mg_dl is not None
            return ": flat trace for 3 hours" if is_flat else ": errors for 15 minutes"


def _last_reading(watch: Watch, now: int) -> str:
    if watch.mg_dl is None:
        return "No reading has arrived."
    ends_of_range = {
        SENSOR_LOW_MG_DL: "LOW (under 40 mg/dL)",
        SENSOR_HIGH_MG_DL: "HIGH (over 400 mg/dL)",
    }
    # Rounded down, so that 69.7 is never shown as 70 beside "under 70".
    value = ends_of_range.get(watch.mg_dl, f"{int(watch.mg_dl)} mg/dL")
    if (age_s := now - watch.heard_at) > CURRENT_S:
        return f"Last reading {value}, {age_s // 60} min ago."
    return f"Glucose {value}{_direction(watch.trend_mg_dl_min)}."


def _direction(trend_mg_dl_min: float | None) -> str:
    if trend_mg_dl_min is None:
        return ""
    if abs(trend_mg_dl_min) < STEADY_MG_DL_MIN:
        return ", steady"
    direction = ", rising" if trend_mg_dl_min > 0 else ", falling"
    return direction + (" fast" if abs(trend_mg_dl_min) >= FAST_MG_DL_MIN else "")
