"""The stored form of a patient's clocks and alerts, and how the first release's form is read."""

from typing import Any, Final

import msgspec

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_streams.engine.dispatch import new_rules
from glycostream_streams.engine.rule import Rule
from glycostream_streams.engine.rules import RULES, high, low, predicted_low, sensor_fault
from glycostream_streams.engine.watch import Episode, Watch


class Status(msgspec.Struct, array_like=True, gc=False):
    """Format 2. Each rule's state is under its name, so a new rule needs no new format."""

    watch: Watch
    last_event_at: int
    newest_at: int
    night_due: int
    last_night: int
    rules: dict[str, Any]


class _WatchV1(msgspec.Struct, array_like=True):
    heard_at: int
    open: dict[AlertKind, Episode]
    mg_dl: float | None
    trend_mg_dl_min: float | None
    slow_sensor: bool
    outage_end: int
    recovering_since: int
    high_since: int
    under_high_since: int
    calm_since: int
    errors_since: int
    flat_at_mg_dl: float | None


_decode: Final = msgspec.msgpack.Decoder(Status).decode
_decode_v1: Final = msgspec.msgpack.Decoder(tuple[_WatchV1, int, int, int, int]).decode


def read_status(data: bytes, version: int) -> tuple[Status, dict[str, Rule]]:
    """Open either format. Raises msgspec's errors if it is damaged."""
    if version == 1:
        return _from_v1(*_decode_v1(data))
    status = _decode(data)
    stored = {name: msgspec.convert(state, RULES[name]) for name, state in status.rules.items()}
    return status, new_rules() | stored


def _from_v1(
    old: _WatchV1, last_event_at: int, newest_at: int, night_due: int, last_night: int
) -> tuple[Status, dict[str, Rule]]:
    watch = Watch(
        old.heard_at, old.open, old.mg_dl, old.trend_mg_dl_min, old.slow_sensor, old.outage_end
    )
    rules: dict[str, Rule] = {
        "low": low.LowRule(old.recovering_since),
        "high": high.HighRule(old.high_since, old.under_high_since),
        "sensor_fault": sensor_fault.SensorFaultRule(old.errors_since, old.flat_at_mg_dl),
        "predicted_low": predicted_low.PredictedLowRule(old.calm_since),
    }
    return Status(watch, last_event_at, newest_at, night_due, last_night, {}), new_rules() | rules
