"""Builds the training corpus by replaying recordings through the engine.

The models' inputs are captured where the engine would ask for them live, so a model is trained on
exactly what it will be served.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Final
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from glycostream.formats.files import Recording
from glycostream_models.forecast.features import COLUMNS, PUMP_COLUMNS, forecast_row
from glycostream_models.interface import Models, PatientView
from glycostream_models.night.features import NightInputs, night_inputs
from glycostream_models.training.corpus import DOSE, Track
from glycostream_models.training.recipe import TrainingError
from glycostream_schemas.events import CATEGORIES
from glycostream_schemas.events.base import Category
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry, entry_for

# Extra night windows start every three hours, in step with 20:00.
_EVENING_S: Final = 20 * 3600
_WINDOW_EVERY_S: Final = 3 * 3600
_WINDOW_LATE_S: Final = 900

# The stalled feed works for 29 hours and is silent for 24, so it stops at every hour in turn.
_STALL_CYCLE_MS: Final = 53 * 3600 * 1000
_STALL_AFTER_MS: Final = 29 * 3600 * 1000


def build_corpus(
    recordings: Iterable[Recording],
    on_track: Callable[[Track], None] | None = None,
    site: SiteSettings | None = None,
    for_training: bool = True,
) -> list[Track]:
    """Give a track for each recording that has a reading. Raises TrainingError.

    Unless `for_training`, it has no windows at other hours and no stalled feed, which saves time.
    """
    site = site or SiteSettings()
    tracks = []
    for recording in recordings:
        if track := _build_track(recording, site, for_training):
            tracks.append(track)
            if on_track:
                on_track(track)
    return tracks


class _Capture:
    """What the models would have been given, over one replay."""

    def __init__(self, entries: Sequence[Entry], site: SiteSettings, windows: bool) -> None:
        self.reading_at: list[int] = []
        self.mg_dl: list[float] = []
        self.nights: list[NightInputs] = []
        self.windows: list[NightInputs] = []
        self.zone = ZoneInfo(site.timezone)
        self.age_years: float | None = None
        self._rows = np.empty((len(entries), len(COLUMNS)), np.float32)
        self._takes_windows = windows
        self._last_window = 0
        engine = Engine(
            site, Models(None, None), observer=self._on_reading, night_observer=self._on_evening
        )
        for outputs in replay.run(entries, engine):
            if outputs.errors:
                raise TrainingError(f"the engine failed on a recording: {outputs.errors[0]}")

    @property
    def rows(self) -> NDArray[np.float32]:
        return self._rows[: len(self.reading_at)]

    def _on_reading(self, _: str, patient: PatientView, at: int) -> None:
        self._rows[len(self.reading_at)] = forecast_row(patient, at)
        self.reading_at.append(at)
        self.mg_dl.append(patient.readings["mg_dl"][-1])
        self.zone, self.age_years = patient.zone, patient.age_years
        since_evening_s = (at + patient.utc_offset_s(at) - _EVENING_S) % 86_400
        late_s = since_evening_s % _WINDOW_EVERY_S
        is_due = late_s <= _WINDOW_LATE_S and at - late_s > self._last_window
        if self._takes_windows and is_due and since_evening_s >= _WINDOW_EVERY_S:
            self._last_window = at - late_s
            self.windows.append(night_inputs(patient, self._last_window))

    def _on_evening(self, _: str, patient: PatientView, at: int) -> None:
        self.nights.append(night_inputs(patient, at))


def _build_track(recording: Recording, site: SiteSettings, for_training: bool) -> Track | None:
    entries = [entry_for(event) for event in recording.events]
    whole = _Capture(entries, site, windows=for_training)
    if not whole.reading_at:
        return None
    doses = np.array([_dose(entry) for entry in entries if _is_dose(entry)], DOSE)
    stalls = for_training and len(doses) > 0
    stalled = _Capture(_with_stalls(entries), site, windows=False) if stalls else None
    return Track(
        dataset=recording.dataset,
        person=recording.person,
        patient_id=recording.patient_id,
        zone=whole.zone,
        age_years=whole.age_years,
        interpolated=recording.interpolated,
        reading_at=np.array(whole.reading_at, np.int64),
        mg_dl=np.array(whole.mg_dl, np.float32),
        doses=doses,
        rows=whole.rows,
        nights=whole.nights,
        windows=whole.windows,
        stalled_columns=stalled.rows[:, PUMP_COLUMNS].copy() if stalled else None,
        stalled_nights=stalled.nights if stalled else None,
    )


def _with_stalls(entries: Sequence[Entry]) -> list[Entry]:
    """Drop the doses of the silent hours. Stand-ins at both ends keep the same nights."""
    kept = [
        entry
        for entry in entries
        if not _is_dose(entry) or entry.at_ms % _STALL_CYCLE_MS < _STALL_AFTER_MS
    ]
    first, last = (
        Entry("sensor_error", entry.patient_id, entry.at_ms, entry.received_ms)
        for entry in (entries[0], entries[-1])
    )
    return [first, *kept, last]


def _is_dose(entry: Entry) -> bool:
    return CATEGORIES[entry.type] is Category.DOSE


def _dose(entry: Entry) -> tuple[str, int, float, float]:
    detail = entry.detail or {}
    amount = detail.get("units", detail.get("units_per_hour", detail.get("carbs_g", np.nan)))
    return entry.type, entry.at_ms // 1000, amount, detail.get("duration_min", np.nan)
