"""The events of `pump.events`: insulin, food, and the withdrawal of an event."""

from typing import Annotated, Literal

from pydantic import Field

from glycostream_schemas import topics
from glycostream_schemas.events.base import BaseEvent, Category
from glycostream_schemas.fields import Name, Number

BasalRate = Annotated[Number, Field(ge=0, le=50, description="Units of insulin per hour.")]


class Bolus(BaseEvent):
    """Rapid-acting insulin, at once or spread evenly over `duration_min`."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["bolus"] = "bolus"
    units: Annotated[Number, Field(ge=0, le=250)]
    duration_min: Annotated[Number, Field(ge=0, le=1440)] | None = None
    route: Literal["subcutaneous", "intravenous"] | None = "subcutaneous"


class Basal(BaseEvent):
    """The pump's rate until the next `basal`. Zero is no insulin."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["basal"] = "basal"
    units_per_hour: BasalRate


class TempBasal(BaseEvent):
    """A rate that overrides the basal. A later one replaces it, so a duration of 0 cancels."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["temp_basal"] = "temp_basal"
    units_per_hour: BasalRate
    duration_min: Annotated[Number, Field(ge=0, le=4320)]


class Suspend(BaseEvent):
    """The pump delivers no basal insulin until `resume`."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["suspend"] = "suspend"


class Resume(BaseEvent):
    """The end of a suspension."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["resume"] = "resume"


class LongActing(BaseEvent):
    """An injection of long-acting insulin, modelled as an even infusion."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["long_acting"] = "long_acting"
    units: Annotated[Number, Field(ge=0, le=500)]
    duration_min: Annotated[Number, Field(ge=1, le=10080)] | None = 1440.0


class Meal(BaseEvent):
    """Carbohydrate eaten; `carbs_g` is null where the amount is unknown."""

    topic = topics.PUMP_EVENTS
    category = Category.DOSE

    type: Literal["meal"] = "meal"
    carbs_g: Annotated[Number, Field(ge=0, le=1000)] | None = None


class Retraction(BaseEvent):
    """Withdraws the reading, dose, meal, sensor stop or discharge with `event_id` `retracts`."""

    topic = topics.PUMP_EVENTS
    category = Category.RETRACTION

    type: Literal["retraction"] = "retraction"
    retracts: Name
