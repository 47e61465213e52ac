"""The engine: the patients of one timeline partition, and the clock that wakes them."""

import heapq
from collections.abc import Mapping, Sequence

from glycostream_models.interface import Models
from glycostream_streams.engine.batch import Batch, Observer, Setup
from glycostream_streams.engine.outputs import Output, Outputs
from glycostream_streams.engine.patient import Patient
from glycostream_streams.engine.times import LONG_AGO, NEVER
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry


class Engine:
    """Folds timeline entries into patient states and outputs.

    A timer fires at its due time, and before any later event of its patient. So a patient's
    outputs do not depend on how entries are batched, or on how often the clock ticks.

    `observer` sees the chart at each live reading and `night_observer` at each 20:00, exactly as
    a model would. `physiology` adds a record at every 5-minute mark.
    """

    def __init__(
        self,
        site: SiteSettings,
        models: Models,
        *,
        physiology: bool = False,
        observer: Observer | None = None,
        night_observer: Observer | None = None,
    ) -> None:
        self.clock_ms = LONG_AGO * 1000
        self._setup = Setup(site, models, observer, night_observer)
        self._physiology = physiology
        self._patients: dict[str, Patient] = {}
        self._unsaved: set[str] = set()
        self._alert_changes: list[Output] = []
        # Heaps of (due, patient). An entry that no longer matches its patient is skipped.
        self._wakes: list[tuple[int, str]] = []
        self._nights: list[tuple[int, str]] = []

    def apply(
        self,
        entries: Sequence[Entry],
        clock_ms: int | None = None,
        *,
        late: bool = False,
        outage_end_ms: int | None = None,
        night_budget: int | None = None,
    ) -> Outputs:
        """Take entries in arrival order, and then move the clock.

        `late` marks the nights scored in this call. `outage_end_ms` gives every feed time to
        resume before `no_data`. With `night_budget`, the clock scores at most that many nights:
        call again while `nights_waiting`.
        """
        if outage_end_ms is not None:
            self._excuse_silence(outage_end_ms // 1000)
        outputs = Outputs()
        batch = Batch(self._setup, late, outputs)
        touched: dict[str, Patient] = {}
        for entry in entries:
            if patient := self._patient_for(entry):
                touched[entry.patient_id] = patient
                batch.take(patient, entry)
        self._finish(batch, touched)

        # The clock's turn comes second: the alert rules have only now settled who is due.
        if clock_ms is not None:
            self.clock_ms = max(self.clock_ms, clock_ms)
        clock = self.clock_ms // 1000
        if due := self._pop_due(clock, night_budget):
            batch = Batch(self._setup, late, outputs)
            for patient in due.values():
                batch.advance(patient, clock)
            self._finish(batch, due)
            for patient_id, patient in due.items():
                if patient.expires_at <= clock:
                    del self._patients[patient_id]
        outputs.alerts = self._alert_changes.copy()
        self._alert_changes.clear()
        return outputs

    @property
    def nights_waiting(self) -> bool:
        """Whether nights are due that `night_budget` has held back."""
        return bool(self._nights) and self._nights[0][0] <= self.clock_ms // 1000

    @property
    def next_due_ms(self) -> int:
        """No timer fires before this time."""
        return 1000 * min(heap[0][0] if heap else NEVER for heap in (self._wakes, self._nights))

    def patient_ids(self) -> list[str]:
        """List the patients who have state."""
        return list(self._patients)

    def take_changes(self) -> dict[str, dict[str, bytes | None] | None]:
        """Give the stored fields that changed since the last call. None: the patient expired."""
        patients, unsaved, self._unsaved = self._patients, self._unsaved, set()
        return {
            patient_id: patient.take_changes() if (patient := patients.get(patient_id)) else None
            for patient_id in unsaved
        }

    def snapshot(self, patient_id: str) -> dict[str, bytes]:
        """Give a patient's whole stored form."""
        return self._patients[patient_id].fields()

    def restore(self, patient_id: str, fields: Mapping[str, bytes]) -> list[str]:
        """Load a patient, and name the damaged parts. These start afresh, so set the clock first.

        Raises NewerState for a later release's format.
        """
        patient = self._new_patient(
            patient_id, self.clock_ms // 1000 if self.clock_ms > LONG_AGO * 1000 else 0
        )
        problems = patient.load(fields)
        self._patients[patient_id] = patient
        self._queue(patient)
        if problems:
            self._unsaved.add(patient_id)
        return problems

    def _new_patient(self, patient_id: str, now: int) -> Patient:
        return Patient(patient_id, self._setup.site, now, self._alert_changes)

    def _patient_for(self, entry: Entry) -> Patient | None:
        patient = self._patients.get(entry.patient_id)
        if patient is None or patient.expires_at * 1000 < entry.received_ms:
            if entry.type == "acknowledge":
                return None  # A mistyped id must not become a patient with no data.
            patient = self._new_patient(entry.patient_id, entry.received_ms // 1000)
            self._patients[entry.patient_id] = patient
            if self._physiology:
                patient.start_marks(-(-entry.received_ms // 1000))
        return patient

    def _finish(self, batch: Batch, patients: dict[str, Patient]) -> None:
        batch.finish()
        self._unsaved.update(patients)
        for patient in patients.values():
            self._queue(patient)

    def _queue(self, patient: Patient) -> None:
        # Each reading puts `no_data` off. Waking early now and then is cheaper than re-queueing.
        wake = patient.wake_at
        if wake < patient.queued_wake:
            patient.queued_wake = wake
            heapq.heappush(self._wakes, (wake, patient.patient_id))
        if patient.night_due != patient.queued_night:
            patient.queued_night = patient.night_due
            if patient.night_due != NEVER:
                heapq.heappush(self._nights, (patient.night_due, patient.patient_id))

    def _pop_due(self, clock: int, night_budget: int | None) -> dict[str, Patient]:
        due: dict[str, Patient] = {}
        while self._nights and self._nights[0][0] <= clock and len(due) != night_budget:
            night_due, patient_id = heapq.heappop(self._nights)
            if (patient := self._patients.get(patient_id)) and patient.night_due == night_due:
                due[patient_id] = patient
        while self._wakes and self._wakes[0][0] <= clock:
            wake, patient_id = heapq.heappop(self._wakes)
            if (patient := self._patients.get(patient_id)) and patient.queued_wake == wake:
                patient.queued_wake = NEVER
                if patient.wake_at <= clock:
                    due[patient_id] = patient
                else:
                    self._queue(patient)
        return due

    def _excuse_silence(self, outage_end: int) -> None:
        for patient in self._patients.values():
            watch = patient.alerts.watch
            watch.outage_end = max(watch.outage_end, outage_end)
        self._unsaved.update(self._patients)
