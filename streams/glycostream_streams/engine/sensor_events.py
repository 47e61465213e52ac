"""Puts a sensor's events on its trace, and says which of them the alert rules must hear of."""

from collections.abc import Callable
from typing import Final

from glycostream_schemas.units import SENSOR_MAX_MG_DL
from glycostream_streams.engine.clock_check import ClockCheck
from glycostream_streams.engine.sensor import LIVE_S, Sensor
from glycostream_streams.engine.sensors import Sensors
from glycostream_streams.engine.signals import (
    LiveError,
    NotLive,
    SensorsStopped,
    Signal,
    Withdrawn,
)
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import READING_AHEAD, Entry

_LIVE_MS: Final = 1000 * LIVE_S
NO_READING: Final = -1  # A key that no alert rests on.


def take_reading(sensors: Sensors, entry: Entry, at: int, key: int, now: int) -> list[Signal]:
    """Record a reading. One with a known id and new content also withdraws the old one."""
    mg_dl = entry.mg_dl
    if mg_dl is None or mg_dl > SENSOR_MAX_MG_DL:  # Format 1 timelines hold such numbers.
        return _take_error(sensors, entry, at, key, now)
    sensor = sensors.find(entry) or sensors.name_one(entry)
    others = sensors.other_uploaders(sensor) if len(sensors.all) > 1 else []
    replaced = _replace((sensor, *others), at, mg_dl, key) if key else {}
    in_time, state = entry.received_ms - entry.at_ms <= _LIVE_MS, sensor.state
    signals: list[Signal] = []
    if sensor.window.add(at, mg_dl, key):
        is_newest = at >= state.newest_at
        sensor.note_arrival(at, now)
        if is_newest:
            state.in_mmol = entry.in_mmol
        if is_newest and in_time:
            reading = sensor.hear(at, mg_dl, key, now)
            for other in others:
                if other.window.has_echo(at, mg_dl):
                    reading.echo_of = other.state.number
            signals.append(reading)
    if not in_time:
        signals += _check_clock(sensor, entry, mg_dl, now)
    if replaced:
        signals.append(_withdrawn(sensors, key, replaced, now, entry))
    return signals


def take_status(sensors: Sensors, entry: Entry, at: int, key: int, now: int) -> list[Signal]:
    """Record what a sensor said in place of a reading."""
    return STATUS_HANDLERS[entry.type](sensors, entry, at, key, now)


def retract(sensors: Sensors, key: int, now: int) -> list[Signal]:
    """Withdraw the reading or the stop that has this key."""
    removed = {s.state.number: at for s in sensors.all if (at := s.withdraw(key)) is not None}
    signals: list[Signal] = [_withdrawn(sensors, key, removed, now, None)]
    if resumed := [sensor.state for sensor in sensors.all if sensor.state.stop_key == key]:
        for state in resumed:
            state.stopped_at, state.stop_key = LONG_AGO, 0
        signals.append(SensorsStopped([state.number for state in resumed], is_withdrawn=True))
    return signals


def _replace(traces: tuple[Sensor, ...], at: int, mg_dl: float, key: int) -> dict[int, int]:
    """Remove the readings that this one corrects, and give each one's time by its sensor."""
    return {
        sensor.state.number: old_at
        for sensor in traces
        if sensor.window.differs(at, mg_dl, key) and (old_at := sensor.withdraw(key)) is not None
    }


def _withdrawn(
    sensors: Sensors, key: int, removed: dict[int, int], now: int, correction: Entry | None
) -> Withdrawn:
    current = {sensor.state.number: sensor.current(now) for sensor in sensors.all}
    if correction is None:
        return Withdrawn(key, removed, current)
    return Withdrawn(key, removed, current, correction.mg_dl, correction.in_mmol)


def _check_clock(sensor: Sensor, entry: Entry, mg_dl: float, now: int) -> list[Signal]:
    at, state = entry.at_ms // 1000, sensor.state
    clock = state.clock = state.clock or ClockCheck()
    if not clock.take(at, now):
        return []
    return [NotLive(state.number, at - now, mg_dl, entry.in_mmol, clock.is_wrong)]


def _take_ahead(sensors: Sensors, entry: Entry, at: int, key: int, now: int) -> list[Signal]:
    sensor = sensors.find(entry) or sensors.name_one(entry)
    return _check_clock(sensor, entry, (entry.detail or {})["mg_dl"], now)


def _take_error(sensors: Sensors, entry: Entry, at: int, key: int, now: int) -> list[Signal]:
    """An error that replaces a reading leaves its alert open: it is no evidence against a low."""
    sensor = sensors.find(entry)
    if sensor is None:  # A pump or a hub may report the errors of a sensor that it does not name.
        sensor = sensors.name_one(entry) if entry.is_sensor_id else sensors.last_heard()
    signals: list[Signal] = []
    if key and (replaced_at := sensor.withdraw(key)) is not None:
        signals.append(
            _withdrawn(sensors, NO_READING, {sensor.state.number: replaced_at}, now, None)
        )
    is_live = at >= sensor.state.newest_at and entry.received_ms - entry.at_ms <= _LIVE_MS
    if is_live and not sensor.is_stopped:
        signals.append(LiveError(min(at, now), sensor.state.number))
    return signals


def _take_stop(sensors: Sensors, entry: Entry, at: int, key: int, now: int) -> list[Signal]:
    if sensor := sensors.find(entry):
        named = [sensor, *(s for s in sensors.other_uploaders(sensor) if _is_twin(s, sensor))]
    elif entry.is_sensor_id:
        named = [each for each in sensors.all if not each.state.name]
    else:  # From the hospital's record, which knows the patient but not the sensor.
        named = sensors.all
    stopped = [each.state for each in named if at >= each.state.newest_at]
    for state in stopped:
        state.stopped_at, state.stop_key = max(state.stopped_at, min(at, now)), key
    return [SensorsStopped([state.number for state in stopped])] if stopped else []


def _is_twin(other: Sensor, sensor: Sensor) -> bool:
    last = other.window.readings[-1:].tolist()
    return any(sensor.window.has_echo(at, mg_dl) for at, mg_dl, _ in last)


STATUS_HANDLERS: Final[dict[str, Callable[[Sensors, Entry, int, int, int], list[Signal]]]] = {
    "sensor_error": _take_error,
    "sensor_stop": _take_stop,
    READING_AHEAD: _take_ahead,
}
