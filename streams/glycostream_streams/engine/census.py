"""Which patients an engine has, and whose each entry is, through first events and merges."""

from collections.abc import Iterable, Sequence
from typing import Any

from msgspec.structs import replace

from glycostream_streams.engine import merging
from glycostream_streams.engine.batch import EngineBatch
from glycostream_streams.engine.bulk.layout import NO_ROW
from glycostream_streams.engine.bulk.ordinary import unusual_entries
from glycostream_streams.engine.bulk.table import PatientTable
from glycostream_streams.engine.forecasts import reads_served_row
from glycostream_streams.engine.outputs import Output
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.setup import Setup
from glycostream_streams.timeline import Entry


class Census:
    """The patients by id, and the changes to their alerts that have yet to be published."""

    def __init__(self, setup: Setup, is_one_partition: bool, in_bulk: bool) -> None:
        self.patients: dict[str, MonitoredPatient] = {}
        self.table = PatientTable()
        self.alert_changes: list[Output] = []
        self._setup = setup
        self._is_one_partition = is_one_partition
        model = setup.models.forecaster
        # An observer and the physiology's marks need the patient's objects at every reading.
        is_watched = setup.observer or setup.physiology
        self._in_bulk = in_bulk and not is_watched and (model is None or reads_served_row(model))

    def new_patient(self, patient_id: str, now: int) -> MonitoredPatient:
        """Make the state of a patient who has no past."""
        return MonitoredPatient(patient_id, self._setup, now, self.alert_changes)

    def forget(self, patient_id: str) -> None:
        """Drop a patient's state, if there is any."""
        if patient := self.patients.pop(patient_id, None):
            self.table.remove(patient)

    def take(self, batch: EngineBatch, entries: Sequence[Entry]) -> None:
        """Put each entry on its patient's chart."""

        def row_for(entry: Entry) -> int:
            patient = self.patients.get(entry.patient_id)
            return batch.row_for(patient, entry) if patient else NO_ROW

        unusual: Iterable[Entry] = entries
        if self._in_bulk:
            unusual = unusual_entries(entries, self.table, batch.live, row_for, batch.outputs)
        for entry in unusual:
            if patient := self._patient_for(batch, entry):
                batch.touched[entry.patient_id] = patient
                if entry.merged_from or patient.aliases.into or entry.type == "merge":
                    self._take_merged(batch, patient, entry)
                else:
                    batch.take(patient, entry)

    def _patient_for(self, batch: EngineBatch, entry: Entry) -> MonitoredPatient | None:
        if patient := self.patients.get(entry.patient_id):
            self.table.withdraw(patient)
        if patient is None or patient.expires_at * 1000 < entry.received_ms:
            return self._begin(batch, entry, None)
        if patient.is_retraction_only and not patient.aliases.into:
            is_start = merging.starts_monitoring(entry)
            return self._begin(batch, entry, patient) if is_start else patient
        return patient

    def _begin(
        self, batch: EngineBatch, entry: Entry, before: MonitoredPatient | None
    ) -> MonitoredPatient | None:
        """Start a patient's state, with what was remembered of the id while nobody had it."""
        if entry.type == "acknowledge":
            return None
        if old := self.patients.get(entry.patient_id):
            batch.finish()  # The rules hear what came under the old state first.
            self.table.remove(old)
        patient = self.new_patient(entry.patient_id, entry.received_ms // 1000)
        self.patients[entry.patient_id] = batch.touched[entry.patient_id] = patient
        if before:
            patient.chart.retracted = before.chart.retracted
            patient.aliases = replace(before.aliases, into=None)
        if not merging.starts_monitoring(entry):
            patient.keep_retractions_only()
        elif self._setup.physiology:
            patient.start_marks(-(-entry.received_ms // 1000))
        return patient

    def _take_merged(self, batch: EngineBatch, patient: MonitoredPatient, entry: Entry) -> None:
        """Take a merge, an entry for an id that was merged, or one that such an id passed on."""
        if entry.merged_from and not merging.is_new(patient, entry):
            return
        now, into, detail = entry.received_ms // 1000, patient.aliases.into, entry.detail or {}
        if entry.type == "merge" and not entry.merged_from:
            if into is not None:  # Sent again, or corrected to another survivor.
                patient.aliases = replace(patient.aliases, into=detail["into"])
                return
            into, state = detail["into"], self._end_record(batch, patient, now)
            patient = self._begin(batch, entry, patient) or patient
            entry = replace(entry, detail=state)
        elif into in entry.merged_from:  # It was merged back, so this id survives after all.
            patient = self._begin(batch, entry, patient) or patient
            into = None
        if into is not None:
            patient.last_event_at = max(patient.last_event_at, now)
            passed = merging.pass_on(patient, entry, into)
            if self._is_one_partition:
                batch.outputs.passed_on.append(passed)
            elif survivor := self._patient_for(batch, passed):
                batch.touched[into] = survivor
                self._take_merged(batch, survivor, passed)
        elif entry.type != "merge":
            batch.take(patient, entry)
        elif merging.STATE in detail:
            merged = self.new_patient(entry.patient_id, now)
            batch.outputs.errors += merged.load(detail[merging.STATE])
            batch.take(patient, entry, merged)

    def _end_record(self, batch: EngineBatch, old: MonitoredPatient, now: int) -> dict[str, Any]:
        """Give what a merged id hands over, and resolve its alerts: the survivor's open anew."""
        if old.is_retraction_only:
            return {}
        batch.advance(old, now - 1)
        batch.finish()
        state = {merging.STATE: old.fields()}
        for kind in list(old.alerts.watch.open):
            old.alerts.resolve(kind, now, "retracted", cause="merged")
        return state
