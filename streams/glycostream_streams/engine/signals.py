"""What a patient's chart tells the alert rules. Times are epoch seconds; sensors are numbers."""

from datetime import datetime

import msgspec

from glycostream_models.interface import NightAssessment
from glycostream_schemas.alert_kinds import AlertKind
from glycostream_streams.engine.dosing.findings import DoseFinding
from glycostream_streams.engine.dosing.medications import Medications
from glycostream_streams.engine.profile import Profile


class LiveReading(msgspec.Struct, array_like=True, gc=False):
    """A sensor's newest reading, arrived in time. Each sensor's last is stored: new fields last."""

    at: int  # Never later than its arrival.
    mg_dl: float
    trend_mg_dl_min: float | None = None
    slow_sensor: bool = False
    sensor: int = 0
    key: int = 0
    in_mmol: bool = False
    stopped: bool = False  # The sensor has been taken off since.
    echo_of: int | None = None  # Another uploader has sent the same reading.
    flat: bool = False
    frozen: bool = False
    like_compression: bool = False
    gap_s: int = 0  # Since this sensor's live reading before.
    warning_score: float | None = None  # Filled in once the batch has been through the model.


class LiveError(msgspec.Struct, gc=False):
    """A sensor error that is newer than the sensor's readings, arrived in time."""

    at: int
    sensor: int


class NotLive(msgspec.Struct, gc=False):
    """A reading stamped too far ahead or behind to be live, and newer than the last such one."""

    sensor: int
    offset_s: int  # Its stamp, less its arrival.
    mg_dl: float
    in_mmol: bool
    is_clock_wrong: bool


class Withdrawn(msgspec.Struct, gc=False):
    """An event was retracted, or a reading was corrected to `mg_dl`."""

    key: int
    removed: dict[int, int]  # The time of the reading that each sensor lost.
    current: dict[int, LiveReading | None]  # Each sensor's newest reading now, however old.
    mg_dl: float | None = None
    in_mmol: bool = False


class SensorsStopped(msgspec.Struct, gc=False):
    """Sensors were taken off on purpose, or word of that was retracted."""

    sensors: list[int]
    is_withdrawn: bool = False


class StayChanged(msgspec.Struct, gc=False):
    """An admission, an update or a discharge has changed the profile."""

    profile: Profile
    recent: list[LiveReading]  # Each sensor's newest reading, if it is young enough to be live.


class DoseNews(msgspec.Struct, gc=False):
    """All that the checks of doses now find, and the drugs that bear on the patient."""

    findings: tuple[DoseFinding, ...]
    medications: Medications
    is_withdrawal: bool  # It follows a retraction or a correction.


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
    medications: Medications = ()


Signal = (
    LiveReading
    | LiveError
    | NotLive
    | Withdrawn
    | SensorsStopped
    | StayChanged
    | DoseNews
    | Acknowledged
    | Evening
)
