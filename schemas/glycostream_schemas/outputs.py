"""The records that glycostream publishes. Glucose is in mg/dL."""

from datetime import date
from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_schemas.fields import (
    SCHEMA_VERSION,
    AlertStatus,
    Probability,
    Resolution,
    Severity,
)


class _OutputModel(BaseModel):
    model_config = ConfigDict(extra="ignore", frozen=True, hide_input_in_errors=True)


class _Record(_OutputModel):
    schema_version: int = SCHEMA_VERSION
    id: str = Field(description="A record published twice has the same id both times.")
    at: AwareDatetime


class _PatientRecord(_Record):
    patient_id: str
    site_defaults: bool = Field(
        default=False, description="The patient was never admitted, so the site's defaults apply."
    )


class ForecastPoint(_OutputModel):
    """The forecast for one horizon."""

    horizon_min: int
    mg_dl: float
    p10: float
    p90: float
    p_low: Probability = Field(description="The chance of being under 70 at this horizon.")
    p_high: Probability = Field(description="The chance of being over 180 at this horizon.")


class Physiology(_OutputModel):
    """The outputs of the compartment models at the last 5-minute mark."""

    rag: float = Field(description="Glucose appearance from the gut, mg/kg/min.")
    rai: float = Field(description="Insulin appearance in plasma, pmol/kg/min.")
    insulin: float = Field(description="Plasma insulin, pmol/L.")
    glut4: float = Field(description="GLUT4 at the cell surface, % of the resting pool.")


class Forecast(_PatientRecord):
    """Published for each live reading; `at` is the reading's time."""

    model: str
    mg_dl: float = Field(description="The reading, with LOW as 39 and HIGH as 401.")
    trend_mg_dl_min: float | None = None
    p_low_soon: Probability = Field(description="The chance that a low is about to begin.")
    points: list[ForecastPoint]
    physiology: Physiology | None = Field(default=None, description="Null with no dose or meal.")
    insulin_on_board_u: float | None = Field(
        default=None, description="Units of boluses that have yet to act. Null where unknown."
    )
    carbs_on_board_g: float | None = Field(
        default=None, description="Grams that have yet to be absorbed. Null where unknown."
    )


class NightRisk(_PatientRecord):
    """The risk of a reading under 70 from 20:00 to 08:00; `at` is that 20:00."""

    model: str
    night: date = Field(description="The evening's local date.")
    probability: Probability | None
    reason: str | None = Field(default=None, description="Why the night could not be scored.")
    uncertainty: float | None = Field(description="Standard deviation over the dropout passes.")
    at_risk: bool = Field(description="False also where the night could not be scored.")
    threshold: Probability | None = None
    missing_inputs: list[str] = Field(description="Any of cgm, insulin, meals, weight, history.")
    long_gap: bool = Field(default=False, description="The day has over 2 hours without readings.")
    late: bool = Field(default=False, description="Published late because the system was down.")
    ward: str | None = None
    bed: str | None = None


class Branches(_OutputModel):
    """Series in 5-minute steps: `cgm` up to 20:00, the others over the 12 hours after it."""

    cgm: list[float | None] = Field(min_length=288, max_length=288)
    rag: list[float] = Field(min_length=144, max_length=144)
    rai: list[float] = Field(min_length=144, max_length=144)
    glut4: list[float] = Field(min_length=144, max_length=144)


class Driver(_OutputModel):
    """One thing that moves tonight's risk."""

    name: str
    contribution: float
    text: str
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None


class Explanation(_PatientRecord):
    """Why a night got its risk. Published for each night that was scored."""

    model: str
    night: date
    attention: Branches
    inputs: Branches
    contributions: dict[str, float] = Field(
        description="How far each input moves the probability; positive raises it."
    )
    drivers: list[Driver] = Field(default=[], description="The strongest first.")
    summary: str


class Alert(_PatientRecord):
    """One change to an alert; `at` is when it changed."""

    alert_id: str = Field(description="The same for every change to one episode's alert.")
    sequence: int = Field(description="0 when opened, and one more with each change.")
    kind: AlertKind
    status: AlertStatus
    severity: Severity
    message: str
    opened_at: AwareDatetime
    ward: str | None = None
    bed: str | None = None
    mg_dl: float | None = Field(default=None, description="The last live reading.")
    reading_at: AwareDatetime | None = None
    trend_mg_dl_min: float | None = None
    suspected_compression: bool = False
    model: str | None = Field(default=None, description="Set where a model opened the alert.")
    by: str | None = Field(default=None, description="Who acknowledged.")
    snoozed_until: AwareDatetime | None = None
    resolution: Resolution | None = None
    cause: str | None = Field(
        default=None, description="For a kind with several causes, such as `clock` for a fault."
    )


class Rejection(_Record):
    """Input that was not taken; `at` is when it arrived."""

    patient_id: str | None = Field(default=None, description="Where the payload names one.")
    reason: str
    origin: str = Field(description="topic:partition:offset, or file:line.")
    payload: str
    payload_encoding: Literal["utf-8", "base64"] = "utf-8"
    truncated: bool = Field(default=False, description="The whole payload is at the origin.")


class Heartbeat(_Record):
    """Proof that one timeline partition has been handled, and published, up to `at`."""

    partition: int
    partitions: int
    lag_s: float = Field(description="How far behind the input the worker was.")
    published_at: AwareDatetime
