"""The rows of an engine's patients, and when a row or the patient's objects are up to date.

The kernels change rows only. So whoever reads a patient's chart or alerts first calls `follow`,
and whoever changes a chart first calls `withdraw`. The window and the ODE states are not copied:
the row and the objects share them.
"""

from collections.abc import Iterator, Sequence
from math import isnan
from typing import Any, Final

import numpy as np
from numba.typed import List

from glycostream_models.physiology import UsualDoses
from glycostream_models.physiology.jit import compiled
from glycostream_models.physiology.rows import BODY_ROW, Bytes
from glycostream_streams.engine import dispatch
from glycostream_streams.engine.bulk import chart_rows
from glycostream_streams.engine.bulk.events import as_events
from glycostream_streams.engine.bulk.layout import (
    CHART_ROW,
    LIVE,
    NO_ROW,
    WATCH_ROW,
    Records,
    RowArrays,
)
from glycostream_streams.engine.bulk.listening import skip_quiet
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import Entry

_NOT_IN_USE_MS: Final = 1000 * LONG_AGO
_NOTHING_IS_QUIET: Final = (0.0, 0.0, 0.0, LONG_AGO, 0, False, False, LONG_AGO)


class PatientTable:
    """A patient gets a row at their first ordinary event, and keeps it until they are forgotten."""

    def __init__(self) -> None:
        self.has_failed = False  # The kernel has raised an error, and is not called again.
        self._rows: dict[str, int] = {}
        self._patients: dict[int, MonitoredPatient] = {}
        self.arrays: Any = None  # A typed list of RowArrays, once any patient has a row.
        self.charts, self.bodies = np.zeros(0, CHART_ROW), np.zeros(0, BODY_ROW)
        self.watches, self.last_heard = np.zeros(0, WATCH_ROW), np.zeros(0, LIVE)
        self.usual_doses = np.zeros((0, len(UsualDoses._fields)))
        self._logs: dict[int, Bytes] = {}  # Of the rows that are in use.
        self._free: list[int] = []
        self._removed: list[int] = []  # Events of the batch under way may still name these rows.
        self._resize(16)

    def events_for(self, entries: Sequence[Entry]) -> Records:
        """Begin a batch."""
        self._free += self._removed
        self._removed.clear()
        return as_events(entries, self._rows)

    def is_in_use(self, patient: MonitoredPatient, received_ms: int) -> bool:
        """Whether the patient's row holds for an event that arrives then."""
        return patient.row in self._logs and received_ms <= self._until_ms[patient.row]

    def fill(self, patient: MonitoredPatient) -> bool:
        """Copy a chart that `has_one_sensor` to its row, if a row can hold it."""
        if not (filled := chart_rows.as_row(patient)):
            return False
        if patient.row == NO_ROW:
            self._add(patient)
        row, body, window = patient.row, filled.body, patient.chart.sensors.all[0].window
        arrays = (*window.room(), window.history, body.log, body.plan, body.states, body.effects)
        if self.arrays is None:
            self.arrays = _new_list(*arrays)
        _set_arrays(self.arrays, row, *arrays)
        self.bodies[row], self.usual_doses[row] = body.values, patient.chart.body.usual
        self.charts[row], self._logs[row] = filled.values, body.log
        return True

    def withdraw(self, patient: MonitoredPatient) -> None:
        """Bring the chart up to date, and keep the kernel off its row until the next `fill`."""
        if (row := patient.row) in self._logs:
            self._follow_chart(patient, row)
            self._until_ms[row] = _NOT_IN_USE_MS
            del self._logs[row]

    def follow(self, patient: MonitoredPatient) -> None:
        """Bring the chart and the alerts up to date, for reading."""
        if (row := patient.row) != NO_ROW:
            self._follow_chart(patient, row)
            self.follow_alerts(patient)

    def follow_alerts(self, patient: MonitoredPatient) -> None:
        """Tell the patient's watch of the last reading that the rules did not need to hear."""
        if (row := patient.row) != NO_ROW and self._watch_is_changed[row]:
            self._watch_is_changed[row] = False
            reading, received_ms = _live_reading(self.last_heard.item(row))
            patient.alerts.watch.hear(reading, received_ms // 1000)

    def note_alerts(self, patient: MonitoredPatient) -> None:
        """Ask the rules, which have just run, what they next need to hear."""
        if (row := patient.row) != NO_ROW:
            watch = patient.alerts.watch
            if quiet := dispatch.quiet(patient.alerts):
                [last] = watch.latest.values()
                self.watches[row] = (*quiet, last.sensor, last.in_mmol, False, watch.silent_at)
            else:
                self.watches[row] = _NOTHING_IS_QUIET

    def to_hear(
        self, live: Records, start: int, end: int
    ) -> Iterator[tuple[MonitoredPatient, LiveReading, int]]:
        """Yield those of the kernel's readings that the rules must hear, with their arrivals."""
        while self._patients and start < end:
            start = skip_quiet(live, start, end, self.watches, self.last_heard) + 1
            if start <= end:
                values = live.item(start - 1)
                yield self._patients[values[0]], *_live_reading(values)

    def quiet_until(self, patient: MonitoredPatient) -> int:
        """Give a time before which none of the patient's alert timers is due."""
        if (row := patient.row) == NO_ROW:
            return LONG_AGO
        _, _, _, until, _, _, _, silent_at = self.watches.item(row)
        return int(min(until, silent_at))

    def remove(self, patient: MonitoredPatient) -> None:
        """Free the row of a patient who is forgotten. No reading of theirs may be waiting."""
        if (row := patient.row) != NO_ROW:
            self.withdraw(patient)
            del self._rows[patient.patient_id], self._patients[row]
            patient.row = NO_ROW
            self._removed.append(row)

    def _add(self, patient: MonitoredPatient) -> None:
        row = self._free.pop() if self._free else len(self._patients) + len(self._removed)
        if row == len(self.charts):
            self._resize(2 * row)
        patient.row = self._rows[patient.patient_id] = row
        self._patients[row], self.watches[row] = patient, _NOTHING_IS_QUIET

    def _follow_chart(self, patient: MonitoredPatient, row: int) -> None:
        if self._chart_is_changed[row]:
            self._chart_is_changed[row] = False
            chart_rows.follow_row(patient, self.charts.item(row))
            patient.chart.body.follow_row(self.bodies, row, self._logs[row])

    def _resize(self, count: int) -> None:
        for name in ("charts", "bodies", "watches", "last_heard", "usual_doses"):
            old = getattr(self, name)
            setattr(self, name, new := np.zeros((count, *old.shape[1:]), old.dtype))
            new[: len(old)] = old
        self._until_ms, self._chart_is_changed = self.charts["until_ms"], self.charts["is_changed"]
        self._watch_is_changed = self.watches["is_changed"]


def _live_reading(values: Any) -> tuple[LiveReading, int]:
    """Give a LIVE record as the rules hear it, and its arrival in ms."""
    _, at_ms, received_ms, key, sensor, gap_s, mg_dl, trend, score, _, _, *flags = values
    slow_sensor, in_mmol, flat, frozen, like_compression, _ = flags
    reading = LiveReading(
        min(at_ms, received_ms) // 1000, mg_dl, None if isnan(trend) else trend, slow_sensor,
        sensor, key, in_mmol, False, None, flat, frozen, like_compression, gap_s,
        None if isnan(score) else score,
    )  # fmt: skip
    return reading, received_ms


@compiled
def _new_list(*parts: Any) -> Any:
    arrays = List()
    arrays.append(RowArrays(*parts))
    return arrays


@compiled
def _set_arrays(arrays: list[RowArrays], row: int, *parts: Any) -> None:
    if row == len(arrays):
        arrays.append(RowArrays(*parts))
    arrays[row] = RowArrays(*parts)
