"""Which of an engine's patients the clock must wake next: for an alert's timer, or for a night."""

import heapq
from collections.abc import Mapping

from glycostream_streams.engine.bulk.table import PatientTable
from glycostream_streams.engine.held import Held
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.times import NEVER


class Timers:
    """Two heaps of (due, patient). An entry that no longer matches its patient is skipped."""

    def __init__(self, patients: Mapping[str, MonitoredPatient], table: PatientTable) -> None:
        self.nights: list[tuple[int, str]] = []
        self._wakes: list[tuple[int, str]] = []
        self._patients = patients
        self._table = table

    @property
    def next_due(self) -> int:
        """Nothing is due before this time."""
        return min(heap[0][0] if heap else NEVER for heap in (self._wakes, self.nights))

    def has_night_due(self, clock: int) -> bool:
        """Whether some night may be due."""
        return bool(self.nights) and self.nights[0][0] <= clock

    def is_due(self, patient: MonitoredPatient, clock: int) -> bool:
        """Whether the patient has a night or a timer that is due."""
        return min(patient.night_due, self._wake_at(patient, clock)) <= clock

    def queue(self, patient: MonitoredPatient, clock: int) -> None:
        """Follow a change to a patient's timers."""
        # Each reading puts `no_data` off. Waking early now and then is cheaper than re-queueing.
        wake = self._wake_at(patient, clock)
        if wake < patient.queued_wake:
            patient.queued_wake = wake
            heapq.heappush(self._wakes, (wake, patient.patient_id))
        if patient.night_due != patient.queued_night:
            patient.queued_night = patient.night_due
            if patient.night_due != NEVER:
                heapq.heappush(self.nights, (patient.night_due, patient.patient_id))

    def pop_due(self, clock: int, nights: int | None, held: Held) -> dict[str, MonitoredPatient]:
        """Give so many patients whose night is due, and those with a timer who need not wait."""
        due: dict[str, MonitoredPatient] = {}
        while self.has_night_due(clock) and len(due) != nights:
            night_due, patient_id = heapq.heappop(self.nights)
            if (patient := self._patients.get(patient_id)) and patient.night_due == night_due:
                due[patient_id] = patient
        while self._wakes and self._wakes[0][0] <= clock:
            wake, patient_id = heapq.heappop(self._wakes)
            if (patient := self._patients.get(patient_id)) and patient.queued_wake == wake:
                patient.queued_wake = NEVER
                if self._wake_at(patient, clock) > clock:
                    self.queue(patient, clock)
                elif patient_id in held.entries:
                    continue
                elif patient_id in due or patient.night_due > clock or not held.holds(patient):
                    due[patient_id] = patient
        return due

    def _wake_at(self, patient: MonitoredPatient, clock: int) -> int:
        """Give the time of the next timer or, if that is still to come, perhaps an earlier one."""
        if (until := self._table.quiet_until(patient)) > clock:
            return until
        self._table.follow_alerts(patient)
        return patient.wake_at
