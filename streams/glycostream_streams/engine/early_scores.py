"""Scores nights shortly before 20:00, so that the events just after it need not wait for that.

A night's inputs follow from the chart, and only an event changes what a chart says of the last 24
hours and 14 days. So an early score stands unless the patient has another event by 20:00. Then it
is dropped, and the night is scored when it is due. Nothing here is published or stored.
"""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Final

from glycostream_models.interface import NightAssessment, NightModel
from glycostream_streams.engine.bulk.table import PatientTable
from glycostream_streams.engine.night_records import MOST_WAITING, scorer_of
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.timeline import Entry

# Long enough for a worker's patients, and so short that nine in ten send no reading within it.
AHEAD_S: Final = 30


class EarlyScores:
    """The patients whose night is next: those still to score, and the others' inputs and scores."""

    def __init__(
        self,
        model: NightModel | None,
        patients: Mapping[str, MonitoredPatient],
        table: PatientTable,
    ) -> None:
        self.waiting: list[str] = []
        self._model, self._patients, self._table = model, patients, table
        self._at = LONG_AGO
        self._scored: dict[str, tuple[Any, NightAssessment]] = {}

    def advance(self, nights: Sequence[tuple[int, str]], clock: int, count: int | None) -> None:
        """Score so many more, or all for None, if the first of a heap of nights is nearly due."""
        if not nights or not clock < nights[0][0] <= clock + AHEAD_S:
            self.waiting = []
            return
        if not self._model or not (score := scorer_of(self._model)):
            return
        if nights[0][0] != self._at:
            self._at, self._scored = nights[0][0], {}
            self.waiting = [each for due, each in nights if due == self._at][:MOST_WAITING]
        chosen = self.waiting[:count]
        del self.waiting[:count]
        # A failure comes again when the night is due, and is reported then.
        with suppress(Exception):
            if inputs := self._captured(self._model, chosen):
                for each, assessment in zip(inputs, score([*inputs.values()]), strict=True):
                    self._scored[each] = inputs[each], assessment

    def drop_outdated(self, entries: Iterable[Entry]) -> None:
        """Forget the scores of the patients who are about to take an event from before 20:00."""
        if self._scored:
            for entry in entries:
                if entry.received_ms <= 1000 * self._at:
                    self._scored.pop(entry.patient_id, None)

    def pop(self, patient_id: str, at: int | None) -> tuple[Any, NightAssessment] | None:
        """Forget a patient's inputs and score, and give them if they are of the night at `at`."""
        found = self._scored.pop(patient_id, None)
        return found if at == self._at else None

    def _captured(self, model: NightModel, patient_ids: list[str]) -> dict[str, Any]:
        inputs = {}
        for patient_id in patient_ids:
            if (patient := self._patients.get(patient_id)) and patient.night_due == self._at:
                self._table.withdraw(patient)
                # Of several sensors, the clock alone can retire one, which changes the trace.
                if len(patient.chart.sensors.all) == 1 and patient.has_a_night(self._at):
                    patient.chart.show()
                    inputs[patient_id] = model.inputs(patient.chart, self._at)
        return inputs
