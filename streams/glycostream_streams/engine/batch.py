"""One call of the engine, in three passes: charts, then models, then alerts.

Charts never depend on a model or an alert. So all of a batch's charts can be advanced first, the
models run once on every input that this captured, and the alert rules then hear each signal in its
original order. The result is the same as taking the events one at a time.
"""

from datetime import datetime
from typing import Final

from glycostream_models.physiology import EFFECTS, STEP_S
from glycostream_schemas.units import SENSOR_MAX_MG_DL
from glycostream_streams.engine import dispatch
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.bulk.chart_rows import has_one_sensor
from glycostream_streams.engine.bulk.layout import NO_ROW
from glycostream_streams.engine.bulk.table import PatientTable
from glycostream_streams.engine.chart import Signals
from glycostream_streams.engine.forecasts import LiveReadings
from glycostream_streams.engine.merging import absorb
from glycostream_streams.engine.nights import NightBatch
from glycostream_streams.engine.outputs import Outputs, output
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.profile import Limits
from glycostream_streams.engine.sensor import LIVE_S
from glycostream_streams.engine.setup import Setup
from glycostream_streams.engine.signals import (
    BloodNews,
    BloodValue,
    Evening,
    LiveReading,
    NotLive,
    Signal,
    StayChanged,
)
from glycostream_streams.engine.times import DAY_S, NEVER, utc
from glycostream_streams.timeline import Entry

MARKS_WITHOUT_EVENTS_S: Final = 7 * DAY_S  # Or one wrong year would fill a disk with physiology.


class EngineBatch:
    """An error is held to the patient and the step that caused it."""

    def __init__(
        self,
        setup: Setup,
        table: PatientTable,
        nights: NightBatch,
        outputs: Outputs,
        entries: int = 0,
    ) -> None:
        self.outputs = outputs
        self.touched: dict[str, MonitoredPatient] = {}  # Whose timers may have changed.
        self.live = LiveReadings(setup.models.forecaster, entries, outputs)
        self._setup = setup
        self._table = table
        self._nights = nights
        # How many of the live readings come first, and then the arguments of `_alert`.
        self._steps: list[tuple[int, MonitoredPatient, int, int, Signal | None]] = []

    def row_for(self, patient: MonitoredPatient, entry: Entry) -> int:
        """Do what the clock asks before an entry, and give a row that holds for it, or NO_ROW."""
        table, chart = self._table, patient.chart
        if table.is_in_use(patient, entry.received_ms):
            return patient.row
        table.withdraw(patient)
        if not has_one_sensor(chart) or patient.expires_at * 1000 < entry.received_ms:
            return NO_ROW
        is_reading = entry.type == "glucose"
        if is_reading and not chart.sensors.find(entry):
            return NO_ROW
        self._advance_chart(patient, (entry.received_ms - 1) // 1000)
        chart.roll(entry.received_ms // 1000)
        if is_reading and self._setup.models.forecaster:
            chart.body.effects(entry.at_ms // 1000, 1)  # The kernel never runs from the anchor.
        return patient.row if has_one_sensor(chart) and table.fill(patient) else NO_ROW

    def take(
        self, patient: MonitoredPatient, entry: Entry, merged: MonitoredPatient | None = None
    ) -> None:
        """Put an event on a chart, or else the record of a `merged` id.

        It comes before a timer that is due at the same instant.
        """
        now, before = entry.received_ms // 1000, (entry.received_ms - 1) // 1000
        self._advance_chart(patient, before)
        if now > patient.last_event_at:
            patient.last_event_at = now
            if self._setup.physiology and patient.next_mark == NEVER:
                patient.start_marks(before + 1)
        chart = patient.chart
        try:
            signals = chart.take(entry, now) if merged is None else absorb(chart, merged, now)
        except Exception as error:
            self.outputs.note_error(f"recording a {entry.type} event", error)
            signals = _without_chart(entry, patient.alerts.limits, now)
        for signal in signals:
            if type(signal) is StayChanged:
                patient.plan_night(before + 1)
            elif chart.profile.discharged:
                is_reading = type(signal) is LiveReading and signal.echo_of is None
                if is_reading or entry.type == "blood_glucose":
                    self.outputs.uncovered["discharged"] += 1
                continue
            elif type(signal) is LiveReading:
                if signal.echo_of is None:
                    self._forecast(patient, entry, signal)
            elif type(signal) is NotLive and (signal.is_clock_wrong or signal.offset_s > 0):
                self.outputs.uncovered["wrong_clock"] += 1
            self._add_step(patient, before, now, signal)

    def _forecast(self, patient: MonitoredPatient, entry: Entry, reading: LiveReading) -> None:
        chart = patient.chart
        chart.show(reading.sensor)
        self.live.add(patient.patient_id, chart, entry.at_ms, reading)
        if self._setup.observer:
            self._setup.observer(patient.patient_id, chart, entry.at_ms // 1000)

    def advance(self, patient: MonitoredPatient, until: int) -> None:
        """Fire a patient's timers up to and including `until`."""
        if min(patient.night_due, patient.expires_at) <= until:
            self._table.withdraw(patient)
        self._advance_chart(patient, until)
        self._add_step(patient, until, until, None)

    def finish(self) -> None:
        """Run the models, and then the alert rules. The batch can then take more."""
        count, heard = self.live.forecast(), 0
        self._nights.run()
        steps, self._steps = self._steps, []
        for position, patient, until, now, signal in steps:
            if position > heard:
                heard = self._hear_live(heard, position)
            self._alert(patient, until, now, signal)
        self._hear_live(heard, count)

    def _add_step(
        self, patient: MonitoredPatient, until: int, now: int, signal: Signal | None
    ) -> None:
        self._steps.append((len(self.live.patient_ids), patient, until, now, signal))

    def _hear_live(self, start: int, end: int) -> int:
        for patient, reading, received_ms in self._table.to_hear(self.live.records, start, end):
            self._alert(patient, (received_ms - 1) // 1000, received_ms // 1000, reading)
        return end

    def _advance_chart(self, patient: MonitoredPatient, until: int) -> None:
        while (due := min(patient.night_due, patient.next_mark)) <= until:
            try:
                patient.chart.roll(due)
            except Exception as error:
                self.outputs.note_error("moving the window", error)
            if due == patient.night_due:
                self._begin_night(patient, due)
            else:
                is_last = due - patient.last_event_at >= MARKS_WITHOUT_EVENTS_S
                patient.next_mark = NEVER if is_last else due + STEP_S
                record = {"patient_id": patient.patient_id, "at": utc(due * 1000)}
                record |= zip(EFFECTS, patient.chart.body.effects(due, 1)[0], strict=True)
                self.outputs.physiology.append(output(patient.patient_id, due * 1000, record))

    def _begin_night(self, patient: MonitoredPatient, due: int) -> None:
        chart, self.touched[patient.patient_id] = patient.chart, patient
        evening = Evening(datetime.fromtimestamp(due, chart.zone), chart.profile)
        patient.last_night = evening.local_time.toordinal()
        patient.plan_night(due + 1)
        if not patient.has_a_night(due):
            return
        chart.show()
        self._nights.add(patient.patient_id, chart, evening)
        self._add_step(patient, due, due, evening)
        if self._setup.night_observer:
            self._setup.night_observer(patient.patient_id, chart, due)

    def _alert(
        self, patient: MonitoredPatient, until: int, now: int, signal: Signal | None
    ) -> None:
        """Fire the alert timers up to `until`, and then apply the news that came at `now`."""
        self.touched[patient.patient_id] = patient
        self._table.follow_alerts(patient)
        try:
            _apply_rules(patient.alerts, until, now, signal)
        except Exception as error:
            self.outputs.note_error("applying the alert rules", error)
            dispatch.start_afresh(patient.alerts, now)
            _apply_rules(patient.alerts, until, now, signal)
        self._table.note_alerts(patient)


def _apply_rules(alerts: Alerts, until: int, now: int, signal: Signal | None) -> None:
    dispatch.on_clock(alerts, until)
    if signal is not None:
        dispatch.on_signal(alerts, signal, now)


def _without_chart(entry: Entry, limits: tuple[Limits, Limits], now: int) -> Signals:
    """Keep threshold alerts going for a patient whose chart cannot take a measurement."""
    at, mg_dl = min(entry.at_ms // 1000, now), entry.mg_dl
    if entry.type == "blood_glucose" and mg_dl is not None and mg_dl < limits[entry.in_mmol].low:
        value = BloodValue(at, mg_dl, entry.in_mmol, at, now, 0, is_low=True)
        return [BloodNews((value,), {}, False)]
    if entry.type != "glucose" or mg_dl is None or mg_dl > SENSOR_MAX_MG_DL or now - at > LIVE_S:
        return []
    return [LiveReading(at, mg_dl, in_mmol=entry.in_mmol)]
