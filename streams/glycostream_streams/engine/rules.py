"""The clinical rules: when each kind of alert opens and resolves.

Only live readings reach this module. Times are epoch seconds, and `now` is the arrival.
"""

from typing import Final

from glycostream_models.interface import Forecaster, LowWarning
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.evenings import next_morning
from glycostream_streams.engine.profile import Limits, Profile
from glycostream_streams.engine.signals import Evening, LiveError, LiveReading
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.trace import FLAT_MG_DL, JITTER_S, UNBROKEN_GAP_S
from glycostream_streams.engine.watch import Watch

MINUTE_S: Final = 60
RECOVERY_S: Final = 15 * MINUTE_S
HIGH_S: Final = 120 * MINUTE_S
ERRORS_S: Final = 15 * MINUTE_S
# These two go by whether the sensor is a slow one, which reads every 15 minutes.
_SILENCE_S: Final = {False: 30 * MINUTE_S, True: 45 * MINUTE_S}
# After an outage, time for a feed to reconnect and for its sensor to take a reading.
_RECONNECT_S: Final = {False: 10 * MINUTE_S, True: 20 * MINUTE_S}


def on_reading(
    alerts: Alerts, reading: LiveReading, now: int, model: Forecaster | None, sensitivity: str
) -> None:
    """Apply every rule that a live reading can trigger."""
    watch = alerts.watch
    if (gap_s := reading.at - watch.heard_at) > UNBROKEN_GAP_S:
        # Silence is no evidence of recovery.
        watch.recovering_since = watch.under_high_since = watch.calm_since = NEVER
        if gap_s > _SILENCE_S[watch.slow_sensor]:
            watch.high_since = NEVER
    watch.heard_at, watch.mg_dl = reading.at, reading.mg_dl
    watch.trend_mg_dl_min, watch.slow_sensor = reading.trend_mg_dl_min, reading.slow_sensor
    watch.errors_since = NEVER

    _check_low(alerts, reading, now)
    _check_high(alerts, reading, now)
    _check_sensor(alerts, reading, now)
    if model is not None and reading.p_low_soon is not None:
        warning = model.low_warnings[sensitivity]
        _check_predicted_low(alerts, reading.p_low_soon, now, warning, model.name)
    elif "predicted_low" in watch.open:
        # With the model gone, only time out of the low range can end its warning.
        _count_towards_calm(alerts, now, RECOVERY_S)
    if "no_data" in watch.open:
        alerts.resolve("no_data", now)


def _check_low(alerts: Alerts, reading: LiveReading, now: int) -> None:
    watch = alerts.watch
    if reading.mg_dl < alerts.limits.low:
        watch.recovering_since = NEVER
        suspected = reading.like_compression
        if reading.mg_dl < alerts.limits.urgent_low:
            alerts.open("urgent_low", "critical", now, suspected_compression=suspected)
        elif "urgent_low" not in watch.open:
            alerts.open("low", "warning", now, suspected_compression=suspected)
        alerts.resolve("predicted_low", now, "became_low")
    elif watch.open and _is_low_open(watch):
        watch.recovering_since = min(watch.recovering_since, reading.at)
        if _has_lasted(watch.recovering_since, reading.at, RECOVERY_S):
            watch.recovering_since = NEVER
            alerts.resolve("urgent_low", now)
            alerts.resolve("low", now)


def _check_high(alerts: Alerts, reading: LiveReading, now: int) -> None:
    watch = alerts.watch
    if reading.mg_dl > alerts.limits.high:
        watch.under_high_since = NEVER
        watch.high_since = min(watch.high_since, reading.at)
        if _has_lasted(watch.high_since, reading.at, HIGH_S):
            alerts.open("high", "warning", now)
        return
    watch.high_since = NEVER
    if "high" in watch.open:
        watch.under_high_since = min(watch.under_high_since, reading.at)
        if _has_lasted(watch.under_high_since, reading.at, RECOVERY_S):
            watch.under_high_since = NEVER
            alerts.resolve("high", now)


def _check_sensor(alerts: Alerts, reading: LiveReading, now: int) -> None:
    watch = alerts.watch
    if reading.flat:
        watch.flat_at_mg_dl = reading.mg_dl
        alerts.open("sensor_fault", "warning", now)
    elif "sensor_fault" in watch.open:
        stuck_at = watch.flat_at_mg_dl
        if stuck_at is None or abs(reading.mg_dl - stuck_at) > FLAT_MG_DL:
            watch.flat_at_mg_dl = None
            alerts.resolve("sensor_fault", now)


def _check_predicted_low(
    alerts: Alerts, probability: float, now: int, warning: LowWarning, model: str
) -> None:
    watch = alerts.watch
    if "predicted_low" not in watch.open:
        if probability >= warning.open_at and not _is_low_open(watch):
            watch.calm_since = NEVER
            alerts.open("predicted_low", "warning", now, model=model)
    elif probability >= warning.clear_under:
        watch.calm_since = NEVER
    else:
        _count_towards_calm(alerts, now, warning.clear_after_s)


def _count_towards_calm(alerts: Alerts, now: int, needed_s: int) -> None:
    watch = alerts.watch
    watch.calm_since = min(watch.calm_since, watch.heard_at)
    if _has_lasted(watch.calm_since, watch.heard_at, needed_s):
        alerts.resolve("predicted_low", now)


def on_error(alerts: Alerts, error: LiveError, now: int) -> None:
    """Open `sensor_fault` once errors have come, with no reading between, for 15 minutes."""
    watch = alerts.watch
    watch.errors_since = min(watch.errors_since, error.at)
    if _has_lasted(watch.errors_since, error.at, ERRORS_S):
        alerts.open("sensor_fault", "warning", now)


def on_evening(alerts: Alerts, evening: Evening, now: int, model: str) -> None:
    """Put a patient who is at risk on tonight's worklist."""
    alerts.resolve("night_risk", now, "night_ended")
    if evening.at_risk and evening.assessment:
        details = {"model": model, "probability": evening.assessment.probability}
        alerts.open("night_risk", "info", now, ends_at=next_morning(evening.local_time), **details)


def on_profile(alerts: Alerts, profile: Profile, limits: Limits, now: int) -> None:
    """Follow an admission, an update or a discharge."""
    if profile.discharged:
        for kind in list(alerts.watch.open):
            alerts.resolve(kind, now, "discharged")
    elif alerts.profile.discharged:
        alerts.watch = Watch(heard_at=now)
    alerts.profile, alerts.limits = profile, limits


def next_due(alerts: Alerts) -> int:
    """Say when the clock alone will next change an alert."""
    if alerts.profile.discharged:
        return NEVER
    due = _silence_due(alerts.watch)
    for episode in alerts.watch.open.values():
        due = min(due, episode.remind_at, episode.ends_at)
    return due


def on_clock(alerts: Alerts, until: int) -> None:
    """Make every change that is due by `until`, each at its own time."""
    watch = alerts.watch
    while (now := next_due(alerts)) <= until:
        for episode in list(watch.open.values()):
            if episode.ends_at == now:
                alerts.resolve(episode.kind, now, "night_ended")
            elif episode.remind_at == now:
                alerts.repeat(episode, now)
        if _silence_due(watch) == now:
            last_seen_low = watch.mg_dl is not None and watch.mg_dl < alerts.limits.low
            alerts.open("no_data", "critical" if last_seen_low else "warning", now)


def _silence_due(watch: Watch) -> int:
    if "no_data" in watch.open:
        return NEVER
    due = watch.heard_at + _SILENCE_S[watch.slow_sensor]
    excused_until = watch.outage_end + _RECONNECT_S[watch.slow_sensor]
    return due if due > excused_until else excused_until


def _is_low_open(watch: Watch) -> bool:
    return "low" in watch.open or "urgent_low" in watch.open


def _has_lasted(since: int, at: int, duration_s: int) -> bool:
    return at - since >= duration_s - JITTER_S
