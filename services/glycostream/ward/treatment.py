"""A patient's recent insulin, food and other drugs, as the patient page lists them."""

from datetime import datetime
from typing import Final, NamedTuple

from glycostream.database.pool import Database
from glycostream_schemas.insulins import known_insulin

# An automated pump sets a rate every five minutes, so only its newest are of use to a reader.
_QUERY: Final = """
    SELECT {columns} FROM (
        SELECT *, row_number() OVER (PARTITION BY type, route ORDER BY at DESC) AS place
        FROM ward.doses WHERE patient_id = %(id)s AND at >= %(now)s - interval '14 days'
    ) newest WHERE CASE
        WHEN type = 'nutrition' AND place = 1 THEN true
        WHEN type IN ('nutrition', 'medication') THEN at >= %(now)s - interval '48 hours'
        WHEN at < %(now)s - interval '24 hours' THEN false
        WHEN type IN ('bolus', 'long_acting') THEN amount > 0 AND (amount >= 1 OR place <= 6)
        WHEN type = 'meal' THEN true
        ELSE place <= CASE route WHEN 'intravenous' THEN 6 ELSE 1 END
    END ORDER BY at DESC, type LIMIT 60"""

_NUTRITION: Final = {
    "eating": "Eating",
    "fasting": "Fasting",
    "tube": "Tube feed",
    "parenteral": "Parenteral feed",
}
_DRUGS: Final = {
    "sulfonylurea": "Sulfonylurea",
    "glinide": "Glinide",
    "steroid": "Steroid",
    "sensor_interference": "Drug that interferes with sensors",
}


class TreatmentEvent(NamedTuple):
    """A row of `ward.doses`."""

    at: datetime
    type: str
    amount: float | None
    duration_min: float | None
    route: str | None
    insulin_type: str | None
    percent: float | None
    nutrition_state: str | None
    starts_at: datetime | None
    drug_class: str | None
    drug_name: str | None

    @property
    def has_unknown_insulin(self) -> bool:
        """Whether it names an insulin whose curve the models do not have."""
        return self.insulin_type is not None and known_insulin(self.insulin_type) is None

    @property
    def text(self) -> str:
        """What happened, in words."""
        amount = "" if self.amount is None else f"{round(self.amount, 2):g}"
        vein = ", into a vein" if self.route == "intravenous" else ""
        minutes = f"{round(self.duration_min or 0)} min"
        over = f" over {minutes}" if self.duration_min else ""
        match self.type:
            case "bolus":
                return f"{amount} U {self.insulin_type or 'bolus'}{over}{vein}"
            case "long_acting":
                return f"{amount} U {self.insulin_type or 'long-acting insulin'}"
            case "basal":
                return f"Rate {amount} U/h{vein}"
            case "temp_basal" if self.duration_min:
                rate = f"{amount} U/h" if self.percent is None else f"{self.percent:g}%"
                return f"Temporary rate {rate} for {minutes}{vein}"
            case "temp_basal":
                return "Temporary rate ended"
            case "meal" if self.amount == 0:
                return "Meal not eaten"
            case "meal":
                return f"Meal, {f'{amount} g' if amount else 'size unknown'}{over}"
            case "nutrition":
                state = _NUTRITION.get(self.nutrition_state or "", "Nutrition")
                return f"{state}, {amount} g/h" if amount and "feed" in state else state
            case "medication":
                drug = _DRUGS.get(self.drug_class or "", "Drug")
                return f"{drug}: {self.drug_name}" if self.drug_name else drug
        return {"suspend": "Pump suspended", "resume": "Pump resumed"}.get(self.type, self.type)


async def recent(database: Database, patient_id: str, now: datetime) -> list[TreatmentEvent]:
    """Give the last day's doses and meals, two days' drugs and the last order, newest first."""
    query = _QUERY.format(columns=", ".join(TreatmentEvent._fields))
    return [
        TreatmentEvent(**row) for row in await database.rows(query, {"id": patient_id, "now": now})
    ]
