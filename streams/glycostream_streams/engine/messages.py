"""The words that all alerts share. They name no patient and advise no treatment."""

from typing import Final

from glycostream_schemas.alert_kinds import KINDS
from glycostream_schemas.fields import Resolution
from glycostream_schemas.units import SENSOR_HIGH_MG_DL, SENSOR_LOW_MG_DL
from glycostream_streams.engine.watch import Episode, Watch

STEADY_MG_DL_MIN: Final = 0.5
FAST_MG_DL_MIN: Final = 2.0
CURRENT_S: Final = 20 * 60

_ENDINGS: Final[dict[Resolution, str]] = {
    "recovered": "over",
    "became_low": "replaced by a low alert",
    "night_ended": "the night is over",
    "discharged": "ended by discharge",
}


def message_for(
    episode: Episode, cause: str, watch: Watch, now: int, resolution: Resolution | None
) -> str:
    """Describe an alert as it stands at `now`, around the `cause` that its rule gives."""
    title = KINDS[episode.kind].title
    if resolution:
        return f"{title}: {_ENDINGS[resolution]}. {_last_reading(watch, now)}"
    message = f"{title}{cause}. {_last_reading(watch, now)}"
    if episode.suspected_compression:
        message += " The fall was sudden, as with pressure on the sensor; it may still be real."
    return message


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
