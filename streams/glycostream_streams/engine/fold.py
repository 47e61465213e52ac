"""The engine: the patients of one timeline partition, and the clock that wakes them."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import chain

from glycostream_models.interface import Models
from glycostream_models.physiology import Body
from glycostream_streams.engine.batch import EngineBatch
from glycostream_streams.engine.census import Census
from glycostream_streams.engine.early_scores import EarlyScores
from glycostream_streams.engine.held import Held
from glycostream_streams.engine.night_records import NightRecords
from glycostream_streams.engine.nights import NightBatch
from glycostream_streams.engine.outputs import Outputs
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.setup import Observer, Setup
from glycostream_streams.engine.timers import Timers
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry

NewBatch = Callable[[int], EngineBatch]  # For so many entries.


class Engine:
    """Folds timeline entries into patient states and outputs.

    A timer fires at its due time, and before any later event of its patient. So a patient's
    outputs do not depend on how entries are batched, or on how often the clock ticks.

    `observer` sees the chart at each live reading and `night_observer` at each 20:00, exactly as
    a model would. `physiology` adds a record at every 5-minute mark. With `is_one_partition`, what
    a merged id passes on is given in the outputs, for the timeline; otherwise it is taken at once.
    Without `in_bulk`, the patients' objects take every event, and give the same results.
    """

    def __init__(
        self,
        site: SiteSettings,
        models: Models,
        *,
        physiology: bool = False,
        observer: Observer | None = None,
        night_observer: Observer | None = None,
        is_one_partition: bool = False,
        in_bulk: bool = True,
        body: type[Body] = Body,
    ) -> None:
        self.clock_ms = LONG_AGO * 1000
        self._setup = Setup(site, models, observer, night_observer, physiology, body)
        self._census = Census(self._setup, is_one_partition, in_bulk)
        self._patients, self._table = self._census.patients, self._census.table
        self._held, self._records = Held(), NightRecords(models.night, site.unit)
        # Elsewhere a merged id's events change the survivor's chart with no entry in their name.
        early_model = models.night if is_one_partition else None
        self._early = EarlyScores(early_model, self._patients, self._table)
        self._unsaved: set[str] = set()
        self._timers = Timers(self._patients, self._table)

    def apply(
        self,
        entries: Sequence[Entry],
        clock_ms: int | None = None,
        *,
        late: bool = False,
        outage_end_ms: int | None = None,
        night_budget: int | None = None,
        may_hold: bool = False,
    ) -> Outputs:
        """Take entries in arrival order, and then move the clock.

        `late` marks the nights scored in this call. `outage_end_ms` gives every feed time to
        resume before `no_data`. With `night_budget`, the clock scores at most that many nights:
        call again while `nights_waiting`. `may_hold` lets events wait with those nights, and
        their records until all are scored; the state is then not fit to store while `is_holding`.
        It also lets the budget go to nights that are nearly due.
        """
        outputs = Outputs()
        nights = NightBatch(self._records, self._early, outputs, late, may_hold)
        new_batch = partial(EngineBatch, self._setup, self._table, nights, outputs)
        if outage_end_ms is not None or not may_hold:
            self._release(new_batch, None)
            self._records.write(outputs)
        if outage_end_ms is not None:
            self._excuse_silence(outage_end_ms // 1000)
        self._held.begin(may_hold)
        self._take(new_batch, self._not_held(entries) if may_hold else entries)

        # The clock's turn comes second: the alert rules have only now settled who is due.
        if clock_ms is not None:
            self.clock_ms = max(self.clock_ms, clock_ms)
        clock, most = self.clock_ms // 1000, 0 if self.holds_events else night_budget
        self._advance(new_batch, self._timers.pop_due(clock, most, self._held))
        self._release(new_batch, night_budget)
        self._records.write(outputs, 0 if self._is_scoring else night_budget, clock)
        self._early.advance(self._timers.nights if may_hold else (), clock, night_budget)
        outputs.alerts = self._census.alert_changes.copy()
        self._census.alert_changes.clear()
        return outputs

    @property
    def nights_waiting(self) -> bool:
        """Whether `night_budget` has held back nights that are due or nearly so, or records."""
        return self._is_scoring or self.is_holding or bool(self._early.waiting)

    @property
    def is_holding(self) -> bool:
        """Whether it `holds_events`, or nights wait for their records."""
        return self.holds_events or bool(self._records.waiting)

    @property
    def holds_events(self) -> bool:
        """Whether events or timers wait for their patients' nights."""
        return bool(self._held.entries)

    @property
    def _is_scoring(self) -> bool:
        return self._timers.has_night_due(self.clock_ms // 1000) or self.holds_events

    @property
    def next_due_ms(self) -> int:
        """No timer fires before this time."""
        return 1000 * self._timers.next_due

    def patient_ids(self) -> list[str]:
        """List the patients who have state."""
        return list(self._patients)

    def take_changes(self) -> dict[str, dict[str, bytes | None] | None]:
        """Give the stored fields that changed since the last call. None: the patient expired."""
        unsaved, self._unsaved = self._unsaved, set()
        return {
            each: self._up_to_date(each).take_changes() if each in self._patients else None
            for each in unsaved
        }

    def snapshot(self, patient_id: str) -> dict[str, bytes]:
        """Give a patient's whole stored form."""
        return self._up_to_date(patient_id).fields()

    def restore(self, patient_id: str, fields: Mapping[str, bytes]) -> list[str]:
        """Load a patient, and name the damaged parts. These start afresh, so set the clock first.

        Raises NewerState for a later release's format.
        """
        patient = self._census.new_patient(
            patient_id, self.clock_ms // 1000 if self.clock_ms > LONG_AGO * 1000 else 0
        )
        problems = patient.load(fields)
        self._census.forget(patient_id)
        self._early.pop(patient_id, None)
        self._patients[patient_id] = patient
        self._timers.queue(patient, self.clock_ms // 1000)
        if problems:
            self._unsaved.add(patient_id)
        return problems

    def _not_held(self, entries: Sequence[Entry]) -> Sequence[Entry]:
        patients, held = self._patients, self._held
        last_ms = max([entry.received_ms for entry in entries], default=1000 * LONG_AGO)
        if not (held.entries or self._timers.has_night_due(last_ms // 1000)):
            return entries
        taken: list[Entry] = []
        for entry in entries:
            patient = patients.get(entry.patient_id)
            if patient and (
                patient.night_due * 1000 < entry.received_ms or entry.patient_id in held.entries
            ):
                taken += held.pass_entry(patient, entry)
            else:
                taken.append(entry)
        return taken

    def _up_to_date(self, patient_id: str) -> MonitoredPatient:
        self._table.follow(patient := self._patients[patient_id])
        return patient

    def _take(self, new_batch: NewBatch, entries: Sequence[Entry]) -> None:
        if entries:
            self._early.drop_outdated(entries)
            self._census.take(batch := new_batch(len(entries)), entries)
            self._finish(batch)
            self._unsaved |= self._patients.keys() & {entry.patient_id for entry in entries}

    def _advance(self, new_batch: NewBatch, due: dict[str, MonitoredPatient]) -> None:
        if due:
            batch, clock = new_batch(0), self.clock_ms // 1000
            for patient in due.values():
                batch.advance(patient, clock)
            self._finish(batch)
            for patient_id, patient in due.items():
                if patient.expires_at <= clock:
                    self._census.forget(patient_id)

    def _release(self, new_batch: NewBatch, count: int | None) -> None:
        clock = self.clock_ms // 1000
        if released := self._held.release(count, clock):
            self._take(new_batch, list(chain.from_iterable(released.values())))
            patients = [self._patients[each] for each in released]
            for patient in patients:  # Their timers were passed over while they waited.
                self._timers.queue(patient, clock)
            due = (each for each in patients if self._timers.is_due(each, clock))
            self._advance(new_batch, {each.patient_id: each for each in due})

    def _finish(self, batch: EngineBatch) -> None:
        batch.finish()
        self._unsaved.update(batch.touched)
        for patient in batch.touched.values():
            self._timers.queue(patient, self.clock_ms // 1000)

    def _excuse_silence(self, outage_end: int) -> None:
        for patient in self._patients.values():
            watch = patient.alerts.watch
            watch.outage_end = max(watch.outage_end, outage_end)
        self._unsaved.update(self._patients)
