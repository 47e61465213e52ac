"""What a patient's chart tells the alert rules. Times are epoch seconds."""

from datetime import datetime

import msgspec

from glycostream_models.interface import NightAssessment
from glycostream_schemas.alert_kinds import AlertKind
from glycostream_streams.engine.profile import Profile


class LiveReading(msgspec.Struct, gc=False):
    """The patient's newest reading, arrived in time."""

    at: int  # Never later than its arrival.
    mg_dl: float
    trend_mg_dl_min: float | None = None
    slow_sensor: bool = False
    flat: bool = False
    like_compression: bool = False
    p_low_soon: float | None = None  # Filled in once the batch has been through the model.
    gap_s: int = 0  # Since the reading before. The watch fills in these two.
    ends_silence: bool = False


class LiveError(msgspec.Struct, gc=False):
    """A sensor error that is newer than every reading, arrived in time."""

    at: int


class Acknowledged(msgspec.Struct, gc=False):
    """Someone has seen an alert."""

    at: int
    alert_kind: AlertKind
    by: str
    snooze_min: float | None
    alert_id: str | None


class Evening(msgspec.Struct):
    """The patient's 20:00."""

    local_time: datetime
    profile: Profile
    inputs: object = None
    assessment: NightAssessment | None = None
    at_risk: bool = False


# A Profile signals an admission, an update or a discharge.
Signal = LiveReading | LiveError | Acknowledged | Evening | Profile
