"""Captures the nights that fall due in one call of the engine, and scores them for the rules."""

from typing import Final

from glycostream_models.interface import NightAssessment
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.early_scores import EarlyScores
from glycostream_streams.engine.night_records import (
    NO_INPUTS,
    TOGETHER,
    DueNight,
    NightRecords,
    adopt,
    assess_each,
    scorer_of,
)
from glycostream_streams.engine.outputs import Outputs
from glycostream_streams.engine.signals import Evening

_UNAVAILABLE: Final = NightAssessment(None, "the night model is not available")


class NightBatch:
    """Every night gets a record: one that cannot be scored says why.

    With `may_hold`, the records wait in `records`, and so does the explaining if the model allows.
    """

    def __init__(
        self,
        records: NightRecords,
        early: EarlyScores,
        outputs: Outputs,
        late: bool,
        may_hold: bool,
    ) -> None:
        self._records, self._early = records, early
        self._outputs = outputs
        self._late = late
        self._may_hold = may_hold
        self._captured: list[DueNight] = []

    def add(self, patient_id: str, chart: Chart, evening: Evening) -> None:
        """Capture the model's inputs now, before a later event changes the chart."""
        at, model = int(evening.local_time.timestamp()), self._records.model
        evening.medications, evening.inputs = chart.therapy.medications, NO_INPUTS
        if model is None:
            evening.assessment = _UNAVAILABLE
        elif early := self._early.pop(patient_id, at):
            evening.inputs, assessment = early
            adopt(assessment, model.threshold, evening, self._outputs)
        else:
            try:
                evening.inputs = model.inputs(chart, at)
            except Exception as error:
                self._outputs.note_error("building a night's inputs", error)
        self._captured.append(DueNight(patient_id, at, evening, self._late))
        if len(self._captured) == TOGETHER:
            self.run()

    def run(self) -> None:
        """Score the nights that have been captured."""
        if not self._captured:
            return
        nights, self._captured = self._captured, []
        if model := self._records.model:
            captured = (each.evening for each in nights if each.evening.inputs is not NO_INPUTS)
            evenings = [evening for evening in captured if evening.assessment is None]
            score = scorer_of(model) if self._may_hold else None
            assess_each(score or model.assess, model.threshold, evenings, self._outputs)
            for evening in evenings:
                if not (score and evening.assessment):
                    evening.inputs = NO_INPUTS
        self._records.waiting += nights
        if not self._may_hold:
            self._records.write(self._outputs)
