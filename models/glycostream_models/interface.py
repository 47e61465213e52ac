"""What the engine shows a model, and what it expects back. Times are epoch seconds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Final, NamedTuple, Protocol
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from glycostream_models.physiology import Body

READING: Final = np.dtype([("at", "<i8"), ("mg_dl", "<f4"), ("key", "<u8")])
HISTORY_SLOT_S: Final = 900
HISTORY_MG_DL_PER_STEP: Final = 2

# The last axis of `Forecasts.points`.
POINT_FIELDS: Final = ("mg_dl", "p10", "p90", "p_low", "p_high")


class PatientView(Protocol):
    """All that had arrived for one patient. A model copies what it needs and keeps no array."""

    body: "Body"
    zone: ZoneInfo
    age_years: float | None
    weight_kg: float | None

    @property
    def readings(self) -> NDArray[np.void]:
        """READING records by time, reaching 24 h back. Some may be later than the moment asked."""

    @property
    def history(self) -> NDArray[np.uint8]:
        """Each quarter hour's lowest reading over 14 days, halved and rounded down; 0 is none."""

    @property
    def history_start(self) -> int:
        """When the first quarter hour of `history` begins."""

    def utc_offset_s(self, at: int) -> int:
        """The patient's offset from UTC at that moment."""


class LowWarning(NamedTuple):
    """`predicted_low` opens at one score and resolves after a time under another."""

    open_at: float
    clear_under: float
    clear_after_s: int


class Forecasts(NamedTuple):
    """A forecaster's answers to a batch of rows."""

    points: NDArray[np.float32]  # [row, horizon, POINT_FIELDS]
    low_soon: NDArray[np.float32]  # The chance that a low is about to begin.
    warning: NDArray[np.float32]  # The score from 0 to 1 that a LowWarning is applied to.


class Forecaster(Protocol):
    """The short-horizon model."""

    name: str
    horizons_min: tuple[int, ...]
    low_warnings: dict[str, LowWarning]  # For "quiet", "default" and "sensitive".

    def inputs(self, patient: PatientView, at: int) -> NDArray[np.float32]:
        """Build one flat row for the live reading stamped `at`."""

    def predict(self, rows: NDArray[np.float32]) -> Forecasts:
        """Forecast each row, the same to the bit whatever else is in the batch."""


@dataclass(frozen=True, slots=True)
class NightAssessment:
    """One night's result. Without a probability it has a reason and no explanation."""

    probability: float | None
    reason: str | None = None
    uncertainty: float | None = None
    missing_inputs: list[str] = field(default_factory=list)
    long_gap: bool = False
    # `attention`, `inputs`, `contributions`, `drivers` and `summary` of the Explanation schema,
    # in types that orjson writes (numpy arrays included; NaN becomes null).
    explanation: dict[str, Any] | None = None


class NightModel(Protocol):
    """The model that scores the night at 20:00."""

    name: str
    threshold: float

    def inputs(self, patient: PatientView, at: int) -> Any:
        """Capture what is known at the 20:00 given by `at`."""

    def assess(self, nights: Sequence[Any]) -> list[NightAssessment]:
        """Score captured nights. A night's result does not depend on the others."""


class Models(NamedTuple):
    """The served models. Either may be absent: threshold alerts need neither."""

    forecaster: Forecaster | None
    night: NightModel | None
