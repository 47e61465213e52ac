"""Takes a patient's insulin, food and medication, and tells the alert rules what follows."""

from datetime import datetime
from typing import Any, Final, Self

import msgspec

from glycostream_models.physiology import Dose
from glycostream_schemas.insulins import known_insulin
from glycostream_streams.engine.dosing.findings import DoseContext
from glycostream_streams.engine.dosing.medications import (
    MedicationGiven,
    Medications,
    with_dose,
)
from glycostream_streams.engine.dosing.review import Findings, review

FIELD: Final = "i"
FORMAT_VERSION: Final = 1

_AMOUNTS: Final = ("units", "units_per_hour", "percent", "carbs_g", "carbs_g_per_hour")


class Therapy(msgspec.Struct, array_like=True, frozen=True, gc=False):
    """What is known beside the dose log. It is stored, and replaced whenever it changes."""

    findings: Findings = ()
    medications: Medications = ()

    def after_event(
        self, context: DoseContext, kind: str, at: int, detail: dict[str, Any], key: int
    ) -> "Therapy":
        """Record a dose, food or a medication. One with a known key replaces that event."""
        medications = self._without(key)
        if kind == "medication":
            given = MedicationGiven(detail["drug_class"], at, detail.get("name", ""), key)
            medications = with_dose(medications, given, context.now)
            dose, is_news = None, bool(key) and context.body.remove(key)
        else:
            dose = dose_for(kind, at, detail, key)
            is_news = context.body.add(dose)
        return self._with(review(context, self.findings, dose) if is_news else None, medications)

    def after_retraction(self, context: DoseContext, key: int) -> "Therapy":
        """Withdraw the event with this key, if it is one of these."""
        is_news = context.body.remove(key)
        findings = review(context, self.findings, None) if is_news else None
        return self._with(findings, self._without(key))

    def after_schedule(self, context: DoseContext, at: int) -> "Therapy":
        """Judge a new basal schedule by the rate that it starts with."""
        return self._with(review(context, self.findings, Dose("basal", at)), self.medications)

    def pack(self) -> bytes:
        """Give the stored field: a version byte, then MessagePack."""
        return bytes([FORMAT_VERSION]) + msgspec.msgpack.encode(self)

    @classmethod
    def unpack(cls, data: bytes) -> Self:
        """Read the stored field. Raises ValueError or msgspec's errors if it is damaged."""
        if data[0] != FORMAT_VERSION:
            raise ValueError("the therapy's format is not known")
        return msgspec.msgpack.decode(data[1:], type=cls)

    def _without(self, key: int) -> Medications:
        if not (key and self.medications):
            return self.medications
        return tuple(each for each in self.medications if each.key != key)

    def _with(self, findings: Findings | None, medications: Medications) -> "Therapy":
        findings = self.findings if findings is None else findings
        if findings == self.findings and medications == self.medications:
            return self
        return Therapy(findings, medications)


NO_THERAPY: Final = Therapy()


def dose_for(kind: str, at: int, detail: dict[str, Any], key: int) -> Dose:
    """Turn an event's fields into a dose. An insulin that is not known is taken as unnamed."""
    amount = next((name for name in _AMOUNTS if name in detail), "")
    if "starts_at" in detail:
        at = max(at, int(datetime.fromisoformat(detail["starts_at"]).timestamp()))
    insulin = detail.get("insulin_type")
    return Dose(
        kind,
        at,
        detail.get(amount),
        detail.get("duration_min"),
        detail.get("route") == "intravenous",
        key,
        insulin and known_insulin(insulin),
        amount == "percent",
        detail.get("state"),
    )
