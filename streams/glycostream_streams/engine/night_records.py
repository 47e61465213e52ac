"""Explains the nights that have been scored, and writes their records.

The alert rules need only a night's probability. The rest costs as much again, and follows from the
inputs that were captured, so a worker leaves it until no event waits for a night.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, Final, NamedTuple

from glycostream_models.interface import NightAssessment, NightModel
from glycostream_schemas import SCHEMA_VERSION
from glycostream_schemas.units import Unit, in_unit
from glycostream_streams.engine.dosing import medications
from glycostream_streams.engine.held import LONGEST_S
from glycostream_streams.engine.outputs import Outputs, identity, output
from glycostream_streams.engine.signals import Evening

NO_MODEL: Final = "none"
TOGETHER: Final = 32
MOST_WAITING: Final = 16_384  # Each keeps about 5 kB of inputs.
NO_INPUTS: Final = object()  # A model's inputs may be anything, None included.
FAILED: Final = NightAssessment(None, "the night model failed")

Assess = Callable[[Sequence[Any]], list[NightAssessment]]


class DueNight(NamedTuple):
    """One patient's night. Its evening keeps the model's inputs until it has been explained."""

    patient_id: str
    at: int
    evening: Evening
    late: bool


class NightRecords:
    """The nights whose records have yet to be written, oldest first."""

    def __init__(self, model: NightModel | None, unit: Unit) -> None:
        self.model = model
        self.waiting: deque[DueNight] = deque()
        self._unit = unit

    def write(self, outputs: Outputs, count: int | None = None, clock: int = 0) -> None:
        """Write the first so many, or all for None; and any that are too many or too old."""
        waiting = self.waiting
        if not waiting:
            return
        if count is None or clock > waiting[0].at + LONGEST_S:
            count = len(waiting)
        count = min(max(count, len(waiting) - MOST_WAITING), len(waiting))
        for left in range(count, 0, -TOGETHER):
            nights = [waiting.popleft() for _ in range(min(left, TOGETHER))]
            if self.model:
                unexplained = [
                    each.evening for each in nights if each.evening.inputs is not NO_INPUTS
                ]
                assess_each(self.model.assess, self.model.threshold, unexplained, outputs)
            for night in nights:
                self._write(night, outputs)

    def _write(self, night: DueNight, outputs: Outputs) -> None:
        patient_id, at, evening, late = night
        assessment, model, evening.inputs = evening.assessment or FAILED, self.model, NO_INPUTS
        date = evening.local_time.date().isoformat()
        common = {
            "schema_version": SCHEMA_VERSION,
            "id": identity(patient_id, "night", date),
            "patient_id": patient_id,
            "at": evening.local_time,
            "night": date,
            "model": model.name if model else NO_MODEL,
            "site_defaults": not evening.profile.admitted,
        }
        risk = {
            "probability": assessment.probability,
            "reason": assessment.reason,
            "uncertainty": assessment.uncertainty,
            "at_risk": evening.at_risk,
            "threshold": model.threshold if model else None,
            "missing_inputs": assessment.missing_inputs,
            "long_gap": assessment.long_gap,
            "late": late,
            "ward": evening.profile.ward,
            "bed": evening.profile.bed,
        }
        outputs.nightly.append(output(patient_id, at * 1000, common | risk))
        if assessment.explanation is not None:
            record = common | {"id": identity(patient_id, "explanation", date)}
            record |= assessment.explanation
            if self._unit != "mg/dL":
                record |= _restated(assessment.explanation, self._unit)
            if facts := medications.facts(evening.medications, at):
                record["summary"] = f"{record['summary']} Not counted in this risk:{facts}"
            outputs.explanations.append(output(patient_id, at * 1000, record))


def scorer_of(model: NightModel) -> Assess | None:
    """Give the model's `assess` without the uncertainty and the explanation, if it has that."""
    return getattr(model, "assess_unexplained", None)


def assess_each(
    assess: Assess, threshold: float, evenings: list[Evening], outputs: Outputs
) -> None:
    """Give each evening its assessment. One for which that fails keeps what it had."""
    if not evenings:
        return
    try:
        assessments = assess([evening.inputs for evening in evenings])
    except Exception as error:
        if len(evenings) == 1:
            outputs.note_error("scoring a night", error)
        else:
            for evening in evenings:  # One patient's failure must not cost the others' night.
                assess_each(assess, threshold, [evening], outputs)
        return
    for evening, assessment in zip(evenings, assessments, strict=True):
        adopt(assessment, threshold, evening, outputs)


def adopt(
    assessment: NightAssessment, threshold: float, evening: Evening, outputs: Outputs
) -> None:
    """Give an evening its assessment, unless that makes no sense."""
    probability = assessment.probability
    if probability is None or 0 <= probability <= 1:
        evening.assessment = assessment
        evening.at_risk = probability is not None and probability >= threshold
    else:
        outputs.errors.append("the night model gave a value that is no probability")


def _restated(explanation: dict[str, Any], unit: Unit) -> dict[str, Any]:
    drivers = [d | {"text": in_unit(d["text"], unit)} for d in explanation.get("drivers", ())]
    return {"summary": in_unit(explanation["summary"], unit), "drivers": drivers}
