"""All that is known about one patient's glucose, insulin and meals. Models see this."""

import hashlib
from collections.abc import Callable
from datetime import datetime, time
from typing import Any, Final
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import Body, Dose
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_schemas.events import CATEGORIES
from glycostream_schemas.events.base import Category
from glycostream_streams.engine import trace
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.signals import Acknowledged, LiveError, LiveReading, Signal
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.engine.window import KEPT_S, Window, window_start
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry

LIVE_MS: Final = 20 * 60 * 1000
# Long enough to outlast the retracted event, a day-old one included, being sent again.
RETRACTION_KEPT_S: Final = 24 * 3600
_OFFSET_HOLDS_S: Final = 900  # Zones change their offset only on a quarter hour.
_IN_TRANSIT_S: Final = 5 * 60  # How long an uploader commonly holds a reading.


def key_for(event_id: str) -> int:
    """Shorten an event id to the nonzero 64 bits that are stored."""
    return int.from_bytes(hashlib.blake2b(event_id.encode(), digest_size=8).digest()) or 1


class Chart:
    """Takes events in any order, and says which of them the alert rules must hear of."""

    __slots__ = (
        "_offset_s",
        "_offset_slot",
        "age_years",
        "body",
        "newest_at",
        "profile",
        "retracted",
        "site",
        "weight_kg",
        "window",
        "zone",
    )

    def __init__(self, site: SiteSettings, now: int) -> None:
        self.site = site
        self.window = Window(window_start(now))
        self.body = Body(site.weight_kg)
        self.body.forget_before(self.window.start)
        self.retracted: dict[int, int] = {}  # Key to arrival. Replaced, never changed in place.
        self.newest_at = LONG_AGO
        self._offset_slot: int = LONG_AGO
        self.set_profile(Profile())

    @property
    def readings(self) -> NDArray[np.void]:
        return self.window.readings

    @property
    def history(self) -> NDArray[np.uint8]:
        return self.window.history

    @property
    def history_start(self) -> int:
        return self.window.history_start

    def utc_offset_s(self, at: int) -> int:
        """Give the patient's offset from UTC at that moment."""
        if at // _OFFSET_HOLDS_S != self._offset_slot:
            offset = datetime.fromtimestamp(at, self.zone).utcoffset()
            self._offset_s = int(offset.total_seconds()) if offset else 0
            self._offset_slot = at // _OFFSET_HOLDS_S
        return self._offset_s

    def set_profile(self, profile: Profile) -> None:
        """Adopt a profile, with the site's zone where it has none."""
        self.zone = ZoneInfo(profile.timezone or self.site.timezone)
        self.profile = profile
        self.weight_kg: float | None = profile.weight_kg
        self.age_years: float | None = profile.age_years
        self._offset_slot = LONG_AGO

    def roll(self, now: int) -> None:
        """Let go of what is too old to be corrected."""
        if now - self.window.start < KEPT_S + CHUNK_S:
            return
        self.window.roll(window_start(now))
        self.body.forget_before(self.window.start)
        if self.retracted:
            oldest = self.window.start - RETRACTION_KEPT_S
            self.retracted = {key: at for key, at in self.retracted.items() if at >= oldest}

    def take(self, entry: Entry, now: int) -> Signal | None:
        """Record one event that arrived at `now`."""
        self.roll(now)
        at = entry.at_ms // 1000
        key = key_for(entry.event_id) if entry.event_id else 0
        if key in self.retracted:
            return None
        return HANDLERS[CATEGORIES[entry.type]](self, entry, at, key, now)

    def _take_dose(self, entry: Entry, at: int, key: int, now: int) -> None:
        if key:
            self.window.remove(key)
        self.body.add(_dose(entry.type, at, entry.detail or {}, key))

    def _take_sensor_status(self, entry: Entry, at: int, key: int, now: int) -> LiveError | None:
        if key:
            self.window.remove(key)
        return LiveError(min(at, now)) if self._is_live(entry, at) else None

    def _take_acknowledgement(self, entry: Entry, at: int, key: int, now: int) -> Acknowledged:
        detail = entry.detail or {}
        optional = detail.get("snooze_min"), detail.get("alert_id")
        return Acknowledged(at, detail["alert_kind"], detail["by"], *optional)

    def _take_stay(self, entry: Entry, at: int, key: int, now: int) -> Profile | None:
        if entry.type == "admission":
            return self._admit(at, entry.detail or {})
        if profile := self.profile.after_discharge(at):
            self.set_profile(profile)
        return profile

    def _is_live(self, entry: Entry, at: int) -> bool:
        return at >= self.newest_at and entry.received_ms - entry.at_ms <= LIVE_MS

    def _take_reading(self, entry: Entry, at: int, key: int, now: int) -> LiveReading | None:
        mg_dl = entry.mg_dl
        assert mg_dl is not None
        if key and not self.body.is_empty:
            self.body.remove(key)
        if not self.window.add(at, mg_dl, key):
            return None
        is_live = self._is_live(entry, at)
        # A clock that runs ahead says nothing of when its reading was taken. That reading counts
        # from its arrival, and masks none that was still on its way then.
        heard_at = at if at < now else now
        masks_until = now - _IN_TRANSIT_S if at > now + trace.JITTER_S else heard_at
        if masks_until > self.newest_at:
            self.newest_at = masks_until
        if not is_live:
            return None
        trend, slow_sensor, flat, like_compression = trace.describe(self.window.readings, at)
        known_trend = trend if trend == trend else None
        return LiveReading(heard_at, mg_dl, known_trend, slow_sensor, flat, like_compression)

    def _take_retraction(self, entry: Entry, at: int, _key: int, now: int) -> None:
        key = key_for((entry.detail or {})["retracts"])
        self.window.remove(key)
        self.body.remove(key)
        self.retracted = {key: now} | self.retracted

    def _admit(self, at: int, admission: dict[str, Any]) -> Profile | None:
        profile = self.profile.after_admission(at, admission)
        if profile is None:
            return None
        previous = self.profile
        self.set_profile(profile)
        if profile.weight_kg != previous.weight_kg:
            self.body.set_weight(profile.weight_kg or self.site.weight_kg)
        if "basal_schedule" in admission or previous.discharged:
            schedule = [_segment(segment) for segment in admission.get("basal_schedule", ())]
            self.body.set_schedule(at, admission["timezone"], sorted(schedule))
        return profile


HANDLERS: Final[dict[Category, Callable[[Chart, Entry, int, int, int], Signal | None]]] = {
    Category.READING: Chart._take_reading,
    Category.SENSOR_STATUS: Chart._take_sensor_status,
    Category.DOSE: Chart._take_dose,
    Category.RETRACTION: Chart._take_retraction,
    Category.STAY: Chart._take_stay,
    Category.ACKNOWLEDGEMENT: Chart._take_acknowledgement,
}


def _dose(kind: str, at: int, detail: dict[str, Any], key: int) -> Dose:
    amount = detail.get("units", detail.get("units_per_hour", detail.get("carbs_g")))
    intravenous = detail.get("route") == "intravenous"
    return Dose(kind, at, amount, detail.get("duration_min"), intravenous, key)


def _segment(segment: dict[str, Any]) -> tuple[int, float]:
    start = time.fromisoformat(segment["start"])
    return start.hour * 3600 + start.minute * 60 + start.second, segment["units_per_hour"]
