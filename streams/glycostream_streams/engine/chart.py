"""All that is known about one patient's glucose, insulin, meals and stay. Models see this."""

from collections.abc import Callable, Sequence
from datetime import datetime, time
from typing import Any, Final
from zoneinfo import ZoneInfo

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from glycostream_models.physiology import Body
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_schemas.events.base import Category
from glycostream_streams.engine import blood, sensor_events
from glycostream_streams.engine.blood import NO_BLOOD
from glycostream_streams.engine.dosing import dose_events, order_ends
from glycostream_streams.engine.dosing.therapy import NO_THERAPY
from glycostream_streams.engine.keys import key_for
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.sensor import LIVE_S
from glycostream_streams.engine.sensors import JoinedTrace, Sensors
from glycostream_streams.engine.signals import Acknowledged, Signal, StayChanged
from glycostream_streams.engine.stays import StayLog
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.engine.window import KEPT_S, Window, window_start
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import CATEGORIES, Entry

# Long enough to outlast the retracted event, a day-old one included, being sent again.
RETRACTION_KEPT_S: Final = 24 * 3600
_OFFSET_HOLDS_S: Final = 900  # Zones change their offset only on a quarter hour.
_NEVER_RETRACTED: Final = ("admission", "acknowledge", "retraction")

Signals = Sequence[Signal]


class Chart:
    """Takes events in any order, and says which of them the alert rules must hear of."""

    __slots__ = (
        "_offset_s",
        "_offset_slot",
        "age_years",
        "blood",
        "body",
        "profile",
        "read_at",
        "retracted",
        "sensors",
        "site",
        "start",
        "stays",
        "therapy",
        "trace",
        "weight_kg",
        "zone",
    )

    def __init__(self, site: SiteSettings, now: int, body: type[Body] = Body) -> None:
        self.site = site
        self.start = window_start(now)  # Readings and doses are kept in full from here.
        self.sensors = Sensors(self.start)
        self.trace: Window | JoinedTrace = self.sensors.all[0].window
        self.body = body(site.weight_kg)
        self.body.forget_before(self.start)
        self.therapy, self.blood = NO_THERAPY, NO_BLOOD
        self.retracted: dict[int, int] = {}  # Key to arrival. Replaced, never changed in place.
        self.read_at = now  # The last arrival of a reading, or the start of monitoring.
        self._offset_slot: int = LONG_AGO
        self.set_stays(StayLog())

    @property
    def readings(self) -> NDArray[np.void]:
        return self.trace.readings

    @property
    def history(self) -> NDArray[np.uint8]:
        return self.trace.history

    @property
    def history_start(self) -> int:
        return self.trace.history_start

    def show(self, number: int | None = None) -> None:
        """Have the models read one sensor's trace; by default, the main sensor's."""
        sensors = self.sensors
        if len(sensors.all) == 1:
            self.trace = sensors.all[0].window
        else:
            numbered = (sensor for sensor in sensors.all if sensor.state.number == number)
            self.trace = sensors.trace_of(next(numbered, None) or sensors.main())

    def utc_offset_s(self, at: int) -> int:
        """Give the patient's offset from UTC at that moment."""
        if at // _OFFSET_HOLDS_S != self._offset_slot:
            offset = datetime.fromtimestamp(at, self.zone).utcoffset()
            self._offset_s = int(offset.total_seconds()) if offset else 0
            self._offset_slot = at // _OFFSET_HOLDS_S
        return self._offset_s

    def set_stays(self, stays: StayLog) -> None:
        """Adopt a stay log and its profile, with the site's zone where that has none."""
        profile = stays.profile()
        self.zone = ZoneInfo(profile.timezone or self.site.timezone)
        self.stays, self.profile = stays, profile
        self.weight_kg: float | None = profile.weight_kg
        self.age_years: float | None = profile.age_years
        self._offset_slot = LONG_AGO

    def roll(self, now: int) -> None:
        """Let go of what is too old to be corrected."""
        if now - self.start < KEPT_S + CHUNK_S:
            return
        self.start = window_start(now)
        self.sensors.roll(self.start, now)
        self.body.forget_before(self.start)
        if self.retracted:
            oldest = self.start - RETRACTION_KEPT_S
            self.retracted = {key: at for key, at in self.retracted.items() if at >= oldest}

    def take(self, entry: Entry, now: int) -> Signals:
        """Record one event that arrived at `now`. Raises KeyError for an unknown type."""
        self.roll(now)
        key = key_for(entry.event_id) if entry.event_id else 0
        if key in self.retracted and entry.type not in _NEVER_RETRACTED:
            return ()
        return HANDLERS[CATEGORIES[entry.type]](self, entry, entry.at_ms // 1000, key, now)

    def _take_reading(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        self.read_at = now
        signals = sensor_events.take_reading(self.sensors, entry, at, key, now)
        if at <= self.blood.follows_until:
            signals += blood.review(self, self.blood.values)
        return signals

    def _take_blood(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        return blood.take(self, entry, at, key, now)

    def _take_sensor_status(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        signals = sensor_events.take_status(self.sensors, entry, at, key, now)
        blood.note_stops(self)
        return signals

    def _take_dose(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        return dose_events.take(self, entry, at, key, now)

    def _take_acknowledgement(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        detail = entry.detail or {}
        optional = detail.get("snooze_min"), detail.get("alert_id")
        return [Acknowledged(at, detail["alert_kind"], detail["by"], *optional)]

    def _take_retraction(self, entry: Entry, at: int, _key: int, now: int) -> Signals:
        detail = entry.detail or {}
        key = key_for(detail["retracts"])
        barred = [] if detail.get("only_earlier") else [key]
        if detail.get("frees_id") or detail.get("ends_order"):
            # Sent again, it must not withdraw what has since been entered under that id.
            if (itself := key_for(f"\0{key} {at}")) in self.retracted:
                return ()
            if detail.get("ends_order") and order_ends.has_begun(self.body, key, at):
                self.retracted = {itself: now} | self.retracted
                return dose_events.end_order(self, key, at, now)
            found = blood.content_keys(self, key) + dose_events.content_keys(self, key)
            barred = [itself, *(found or barred)]
        self.retracted = dict.fromkeys(barred, now) | self.retracted
        signals = [
            *sensor_events.retract(self.sensors, key, now),
            *blood.retract(self, key),
            *dose_events.retract(self, key, now),
        ]
        if stay := self._follow(self.stays.with_retraction(entry), now):
            # The stay comes first, as the rules start afresh at it and would forget an alert.
            return [*stay, *signals, *dose_events.follow_stay(self, now, None)]
        return signals

    def _take_stay(self, entry: Entry, at: int, key: int, now: int) -> Signals:
        # No alert needs the patient's name, so the engine never holds it.
        detail = {name: value for name, value in (entry.detail or {}).items() if name != "name"}
        signals = self._follow(self.stays.with_entry(replace(entry, detail=detail)), now)
        is_of_this_stay = detail.get("update_only") or at >= self.profile.previous_end
        if "basal_schedule" in detail and is_of_this_stay and not self.profile.discharged:
            self._set_schedule(max(at, self.profile.previous_end), detail)
            return [*signals, *dose_events.follow_stay(self, now, at)]
        return [*signals, *dose_events.follow_stay(self, now, None)] if signals else ()

    def _follow(self, stays: StayLog, now: int) -> Signals:
        if stays is self.stays:
            return ()
        old = self.profile
        self.set_stays(stays)
        new = self.profile
        if new.weight_kg != old.weight_kg:
            self.body.set_weight(new.weight_kg or self.site.weight_kg)
        if new.previous_end != old.previous_end:
            self._begin_stay(old, new)
        if old.discharged and not new.discharged:
            self.read_at = now
        if new == old:
            return ()
        current = (sensor.current(now) for sensor in self.sensors.all)
        changed = StayChanged(new, [each for each in current if each and now - each.at <= LIVE_S])
        return [changed, *blood.review(self, self.blood.values)] if self.blood.values else [changed]

    def _begin_stay(self, old: Profile, new: Profile) -> None:
        """End the rates of the stay before, which may be known only now that its discharge is."""
        if new.previous_end < old.previous_end:
            self.body.remove(_end_key(old))
        else:
            self.body.end_rates(new.previous_end, _end_key(new))
            self.body.set_schedule(new.previous_end, self.zone.key, ())
        for event in self.stays.events:
            if "basal_schedule" in event.detail and event.order_ms // 1000 >= new.previous_end:
                self._set_schedule(max(event.at_ms // 1000, new.previous_end), event.detail)

    def _set_schedule(self, since: int, admission: dict[str, Any]) -> None:
        segments = sorted(map(_segment, admission["basal_schedule"]))
        self.body.set_schedule(since, admission["timezone"], segments)


# A merge is between two charts, so the engine takes it: see merging.py.
HANDLERS: Final[dict[Category, Callable[[Chart, Entry, int, int, int], Signals]]] = {
    Category.READING: Chart._take_reading,
    Category.SENSOR_STATUS: Chart._take_sensor_status,
    Category.BLOOD: Chart._take_blood,
    Category.DOSE: Chart._take_dose,
    Category.RETRACTION: Chart._take_retraction,
    Category.STAY: Chart._take_stay,
    Category.ACKNOWLEDGEMENT: Chart._take_acknowledgement,
}


def _end_key(profile: Profile) -> int:
    return key_for(f"\0{profile.previous_end}")  # No event id holds a control character.


def _segment(segment: dict[str, Any]) -> tuple[int, float]:
    start = time.fromisoformat(segment["start"])
    return start.hour * 3600 + start.minute * 60 + start.second, segment["units_per_hour"]
