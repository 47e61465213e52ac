"""The events that hospitals and devices send."""

from datetime import time
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from glycostream_schemas import units
from glycostream_schemas.fields import SCHEMA_VERSION, AlertKind, Name, Number, Text, Time, Zone

BasalRate = Annotated[Number, Field(ge=0, le=50, description="Units of insulin per hour.")]
_UNIT_SPELLINGS = {"mg/dl": "mg/dL", "mmol/l": "mmol/L"}


class _Model(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, hide_input_in_errors=True)


class BaseEvent(_Model):
    """What every event has. Unknown fields are ignored."""

    type: str
    patient_id: Name
    at: Time = Field(description="When it happened.")
    event_id: Name | None = Field(
        default=None,
        description="Unique for the patient. Sent again with new content, it corrects the event.",
    )
    source: Text | None = Field(default=None, description="The device or system that sent it.")
    schema_version: int = SCHEMA_VERSION

    @field_validator("patient_id")
    @classmethod
    def _not_blank(cls, value: str) -> str:
        if value.isspace():
            raise ValueError("must not be blank")
        return value


class Glucose(BaseEvent):
    """A sensor reading. A number of 12 mg/dL or less is taken as the device's error code."""

    type: Literal["glucose"] = "glucose"
    value: Annotated[Number, Field(ge=0)] | Literal["LOW", "HIGH"]
    unit: units.Unit | None = Field(default=None, description="Required with a number.")

    @field_validator("value", "unit", mode="before")
    @classmethod
    def _any_letter_case(cls, value: object) -> object:
        if isinstance(value, str):
            return _UNIT_SPELLINGS.get(value.lower()) or value.upper()
        return value

    @model_validator(mode="after")
    def _possible_in_its_unit(self) -> Self:
        if not isinstance(self.value, str):
            if self.unit is None:
                raise ValueError("unit is required with a number: mg/dL or mmol/L")
            if self.value > (limit := units.MAX_VALUE[self.unit]):
                raise ValueError(f"value is impossible in {self.unit} (at most {limit:g})")
        return self

    @property
    def mg_dl(self) -> float | None:
        """The reading in mg/dL, with LOW as 39 and HIGH as 401; None for an error code."""
        if isinstance(self.value, str):
            return units.SENSOR_LOW_MG_DL if self.value == "LOW" else units.SENSOR_HIGH_MG_DL
        mg_dl = units.to_mg_dl(self.value, self.unit or "mg/dL")
        return mg_dl if mg_dl > units.ERROR_CODE_MAX_MG_DL else None


class SensorError(BaseEvent):
    """The sensor gave an error in place of a reading."""

    type: Literal["sensor_error"] = "sensor_error"
    code: Text | Annotated[int, Field(strict=True, ge=-(2**31), lt=2**31)] | None = None


class Bolus(BaseEvent):
    """Rapid-acting insulin, at once or spread evenly over `duration_min`."""

    type: Literal["bolus"] = "bolus"
    units: Annotated[Number, Field(ge=0, le=250)]
    duration_min: Annotated[Number, Field(ge=0, le=1440)] | None = None
    route: Literal["subcutaneous", "intravenous"] | None = "subcutaneous"


class Basal(BaseEvent):
    """The pump's rate until the next `basal`. Zero is no insulin."""

    type: Literal["basal"] = "basal"
    units_per_hour: BasalRate


class TempBasal(BaseEvent):
    """A rate that overrides the basal. A later one replaces it, so a duration of 0 cancels."""

    type: Literal["temp_basal"] = "temp_basal"
    units_per_hour: BasalRate
    duration_min: Annotated[Number, Field(ge=0, le=4320)]


class Suspend(BaseEvent):
    """The pump delivers no basal insulin until `resume`."""

    type: Literal["suspend"] = "suspend"


class Resume(BaseEvent):
    """The end of a suspension."""

    type: Literal["resume"] = "resume"


class LongActing(BaseEvent):
    """An injection of long-acting insulin, modelled as an even infusion."""

    type: Literal["long_acting"] = "long_acting"
    units: Annotated[Number, Field(ge=0, le=500)]
    duration_min: Annotated[Number, Field(ge=1, le=10080)] | None = 1440.0


class Meal(BaseEvent):
    """Carbohydrate eaten; `carbs_g` is null where the amount is unknown."""

    type: Literal["meal"] = "meal"
    carbs_g: Annotated[Number, Field(ge=0, le=1000)] | None = None


class Retraction(BaseEvent):
    """Withdraws the reading, dose or meal whose `event_id` is `retracts`."""

    type: Literal["retraction"] = "retraction"
    retracts: Name


class BasalSegment(_Model):
    """A scheduled rate, from a local time of day until the next segment."""

    start: time = Field(description="Local time of day, like 06:30.")
    units_per_hour: BasalRate

    @field_validator("start", mode="before")
    @classmethod
    def _written_as_a_time(cls, value: object) -> object:
        if not isinstance(value, str | time):
            raise ValueError("must be a time of day like 06:30")
        return value

    @field_validator("start")
    @classmethod
    def _local(cls, value: time) -> time:
        if value.tzinfo is not None:
            raise ValueError("must have no offset: the admission's timezone applies")
        return value


class Thresholds(_Model):
    """One patient's alert limits in mg/dL. Any left out keep the site's value."""

    urgent_low: Annotated[Number, Field(ge=40, le=120)] | None = None
    low: Annotated[Number, Field(ge=50, le=150)] | None = None
    high: Annotated[Number, Field(ge=120, le=400)] | None = None

    @model_validator(mode="after")
    def _ascending(self) -> Self:
        given = [limit for limit in (self.urgent_low, self.low, self.high) if limit is not None]
        if given != sorted(given):
            raise ValueError("must rise from urgent_low through low to high")
        return self


class Admission(BaseEvent):
    """Starts monitoring. Sent again it updates: a field left out or null keeps its value."""

    type: Literal["admission"] = "admission"
    timezone: Zone
    weight_kg: Annotated[Number, Field(ge=0.3, le=500)] | None = None
    age_years: Annotated[Number, Field(ge=0, le=130)] | None = None
    ward: Text | None = None
    bed: Text | None = None
    basal_schedule: Annotated[list[BasalSegment], Field(max_length=96)] | None = None
    thresholds: Thresholds | None = None
    update_only: bool = Field(
        default=False,
        description="From a device: it never undoes a discharge or replaces the hospital's zone.",
    )

    @field_validator("ward", "bed", mode="before")
    @classmethod
    def _number_as_name(cls, value: object) -> object:
        return str(value) if type(value) is int else value


class Discharge(BaseEvent):
    """Resolves every alert and ends monitoring until the next admission."""

    type: Literal["discharge"] = "discharge"


class Acknowledge(BaseEvent):
    """Someone has seen the open alert of one kind."""

    type: Literal["acknowledge"] = "acknowledge"
    alert_kind: AlertKind
    by: Name
    snooze_min: Annotated[Number, Field(ge=0, le=10080)] | None = Field(
        default=None, description="Alert again after this long. At most 30 counts for urgent_low."
    )
    alert_id: Name | None = Field(
        default=None, description="If given, only this alert is acknowledged, never a later one."
    )


Event = Annotated[
    Glucose
    | SensorError
    | Bolus
    | Basal
    | TempBasal
    | Suspend
    | Resume
    | LongActing
    | Meal
    | Retraction
    | Admission
    | Discharge
    | Acknowledge,
    Field(discriminator="type"),
]
