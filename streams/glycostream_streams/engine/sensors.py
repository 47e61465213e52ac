"""A patient's sensors: which one an event is from, and the one trace that a model reads.

Each sensor has its own trace, so that none can mask another's low. A `source` is a weaker name than
a `sensor_id`: one sensor may reach us through two uploaders, or under a name that changes.
"""

from collections.abc import Mapping
from functools import reduce
from operator import ior
from typing import Final, NamedTuple

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from glycostream_streams.engine.keys import name_key
from glycostream_streams.engine.sensor import LIVE_S, Sensor, SensorState
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.engine.trace import JITTER_S
from glycostream_streams.engine.window import Window
from glycostream_streams.timeline import Entry

MAX_SENSORS: Final = 6
USUAL_INTERVALS_S: Final = (60, 300, 900)
FASTEST_MG_DL_MIN: Final = 3.0  # A larger step from one name to the next is another sensor.


class JoinedTrace(NamedTuple):
    """A sensor's readings and 14-day summary, begun with those of the sensors before it."""

    readings: NDArray[np.void]
    history: NDArray[np.uint8]
    history_start: int


class Sensors:
    """Never empty: the first trace has no name until a sensor takes it."""

    __slots__ = ("_dropped_fields", "all")

    def __init__(self, start: int) -> None:
        self.all = [Sensor(SensorState(0), Window(start))]
        self._dropped_fields: list[str] = []

    def find(self, entry: Entry) -> Sensor | None:
        """Give the sensor that has the name on this entry."""
        name = name_key(entry.sensor)
        for sensor in self.all:
            if sensor.state.name == name:
                return sensor
        return None

    def last_heard(self) -> Sensor:
        """Give the sensor that has the newest reading."""
        return max(self.all, key=lambda sensor: sensor.window.last_at)

    def name_one(self, entry: Entry) -> Sensor:
        """Give a trace to a name that none has: one that it continues, or else a new one."""
        name, at = name_key(entry.sensor), entry.at_ms // 1000
        returning = (s for s in self.all if s.state.former_name == name)
        if (renamed := next(returning, None)) and at - renamed.state.renamed_at <= LIVE_S:
            return self._undo_rename(renamed)
        sensor = next((s for s in self.all if not s.state.name or _is_next(s, entry)), None)
        sensor = sensor or self._add()
        state = sensor.state
        state.former_name, state.renamed_at = state.name, at
        state.name, state.is_sensor_id = name, entry.is_sensor_id
        return sensor

    def join(self, others: "Sensors") -> dict[int, int]:
        """Take the sensors of another id of this patient, and give each one's number here."""
        numbers = {}
        for other in (each for each in others.all if each.state.name):
            known = next((s for s in self.all if s.state.name == other.state.name), None)
            sensor = known or next((s for s in self.all if not s.state.name), None) or self._add()
            if known is None or other.state.newest_at > sensor.state.newest_at:
                sensor.state = replace(other.state, number=sensor.state.number)
            sensor.window.begin_with(other.window)
            for reading in other.window.readings.tolist():
                sensor.window.add(*reading)
            numbers[other.state.number] = sensor.state.number
        return numbers

    def other_uploaders(self, sensor: Sensor) -> list[Sensor]:
        """List the traces that may be of this same sensor."""
        has_id = sensor.state.is_sensor_id
        return [s for s in self.all if s is not sensor and not (has_id and s.state.is_sensor_id)]

    def trace_of(self, sensor: Sensor) -> Window | JoinedTrace:
        """Give what a model reads. A sensor that has ended lends the time before this one began."""
        window = sensor.window
        if len(self.all) == 1:
            return window
        readings, history = window.readings, window.history
        for other in sorted(self.all, key=lambda each: -each.window.last_at):
            if other.window.last_at < window.last_at - LIVE_S:
                readings = np.concatenate([other.window.before(readings), readings])
                history = np.where(history == 0, other.window.history, history)
        return JoinedTrace(readings, history, window.history_start)

    def main(self) -> Sensor:
        """Choose the sensor for the night: of those still reading, the one that began first."""
        newest_at = self.last_heard().window.last_at
        reading = (s for s in self.all if s.window.last_at >= newest_at - LIVE_S)
        return min(reading, key=lambda sensor: sensor.window.readings["at"][:1].tolist())

    def roll(self, start: int, now: int) -> None:
        """Move every window forward. A sensor with no reading left lives on in the next."""
        for sensor in self.all:
            sensor.window.roll(start)
        for sensor in self.all[:]:
            clock = sensor.state.clock
            is_arriving = clock and any(now - each.arrived_at <= LIVE_S for each in clock.uploads)
            if len(self.all) > 1 and sensor.window.last_at == LONG_AGO and not is_arriving:
                self._drop(sensor)

    def fields(self) -> dict[str, bytes]:
        """Give the stored form of the traces. Their states are stored with the alerts."""
        return reduce(ior, (sensor.window.fields() for sensor in self.all))

    def take_changes(self, into: dict[str, bytes | None]) -> None:
        """Add the fields that changed since the last call; None deletes one."""
        while self._dropped_fields:
            into[self._dropped_fields.pop()] = None
        for sensor in self.all:
            sensor.window.take_changes(into)

    def load_states(self, states: list[SensorState]) -> None:
        """Take stored states, each with an empty trace until `load_traces`."""
        start = self.all[0].window.start
        if len({state.number for state in states}) != len(states) or not states:
            raise ValueError("the sensors are not numbered apart")
        self.all = [Sensor(state, Window(start, _prefix(state.number))) for state in states]

    def load_traces(self, fields: Mapping[str, bytes]) -> None:
        """Take stored traces. Raises ValueError or KeyError if one is damaged."""
        windows = [Window.from_fields(fields, sensor.window.prefix) for sensor in self.all]
        if len({window.start for window in windows}) > 1:
            raise ValueError("the traces begin at different times")
        for sensor, window in zip(self.all, windows, strict=True):
            sensor.window = window

    def _add(self) -> Sensor:
        if len(self.all) == MAX_SENSORS:
            self._drop(min(self.all, key=lambda sensor: sensor.window.last_at))
        number = min(set(range(MAX_SENSORS)) - {sensor.state.number for sensor in self.all})
        sensor = Sensor(SensorState(number), Window(self.all[0].window.start, _prefix(number)))
        self.all.append(sensor)
        return sensor

    def _drop(self, sensor: Sensor) -> None:
        self.all.remove(sensor)
        self._dropped_fields += sensor.window.field_names()
        min(self.all, key=lambda each: each.window.last_at).window.begin_with(sensor.window)

    def _undo_rename(self, sensor: Sensor) -> Sensor:
        """Part two sensors that were taken for one, now that the first has read again."""
        state, other = sensor.state, self._add()
        other.state.name, other.state.in_mmol = state.name, state.in_mmol
        other.state.newest_at, other.state.heard_at = state.newest_at, state.heard_at
        sensor.window.move_from(state.renamed_at, other.window)
        state.name, state.former_name = state.former_name, 0
        state.newest_at = min(state.newest_at, sensor.window.last_at)
        return sensor


def _prefix(number: int) -> str:
    return f"{number}:" if number else ""  # The first keeps the field names of format 1.


def _is_next(sensor: Sensor, entry: Entry) -> bool:
    """Whether a reading is the one that this trace was about to give, under a new `source`."""
    window = sensor.window
    if entry.mg_dl is None or entry.is_sensor_id or sensor.state.is_sensor_id or sensor.is_stopped:
        return False
    gap_s = entry.at_ms // 1000 - window.last_at
    if not any(abs(gap_s - interval_s) <= JITTER_S for interval_s in USUAL_INTERVALS_S):
        return False
    return abs(entry.mg_dl - float(window.readings["mg_dl"][-1])) <= FASTEST_MG_DL_MIN * gap_s / 60
