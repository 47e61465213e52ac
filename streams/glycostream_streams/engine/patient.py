"""One patient's whole state, and its stored form: the fields of a Redis hash.

    v    the format's version            s    clocks and alerts (MessagePack)
    p    the profile (MessagePack)       t    retracted keys (MessagePack)
    h    the 14-day summary              g<n> the readings of the nth two hours since 1970
    b... doses and ODE state

Each part opens on its own, so damage to one leaves the others in use.
"""

from collections.abc import Callable, Mapping
from typing import Final

import msgspec

from glycostream_models.physiology import STEP_S, Body, NewerBodyFormat
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.dispatch import new_rules, next_due
from glycostream_streams.engine.evenings import next_evening
from glycostream_streams.engine.outputs import Output
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.setup import Setup
from glycostream_streams.engine.status import Status, read_status
from glycostream_streams.engine.times import NEVER
from glycostream_streams.engine.window import Window

FORMAT_VERSION: Final = 2
# Counted from the last event, so that a sensor still sending after discharge stays silent.
DISCHARGED_KEPT_S: Final = 7 * 24 * 3600
REPLACE_ALL: Final = ""


class NewerState(ValueError):
    """Stored state was written by a later release."""


_VERSION: Final = str(FORMAT_VERSION).encode()
_encode: Final = msgspec.msgpack.Encoder().encode
_decode_profile: Final = msgspec.msgpack.Decoder(Profile).decode
_decode_retracted: Final = msgspec.msgpack.Decoder(dict[int, int]).decode


class MonitoredPatient:
    """A chart, its alerts, and the times at which the clock must wake them."""

    __slots__ = (
        "_stored_profile",
        "_stored_retracted",
        "alerts",
        "chart",
        "last_event_at",
        "last_night",
        "next_mark",
        "night_due",
        "patient_id",
        "queued_night",
        "queued_wake",
    )

    def __init__(self, patient_id: str, setup: Setup, now: int, changes: list[Output]) -> None:
        self.patient_id = patient_id
        self.chart = Chart(setup.site, now)
        self.alerts = Alerts(patient_id, setup, new_rules(), now, changes)
        self.last_event_at = now
        self.last_night = 0  # The ordinal of the last evening that was scored.
        self.night_due = self.next_mark = self.queued_night = self.queued_wake = NEVER
        self.plan_night(now)
        self._stored_profile: Profile | None = None  # None until the first write.
        self._stored_retracted = self.chart.retracted

    @property
    def expires_at(self) -> int:
        """When a discharged patient is forgotten."""
        return self.last_event_at + DISCHARGED_KEPT_S if self.chart.profile.discharged else NEVER

    @property
    def wake_at(self) -> int:
        """When the clock next has something to do, the night aside."""
        return min(next_due(self.alerts), self.next_mark, self.expires_at)

    def plan_night(self, not_before: int) -> None:
        """Set the next 20:00."""
        if self.chart.profile.discharged:
            self.night_due = NEVER
        else:
            self.night_due = next_evening(not_before, self.chart.zone, self.last_night)

    def start_marks(self, not_before: int) -> None:
        """Report the physiology at each 5-minute mark from now on."""
        self.next_mark = -(-not_before // STEP_S) * STEP_S

    def fields(self) -> dict[str, bytes]:
        """Give the whole stored form."""
        chart = self.chart
        own = {
            "v": _VERSION,
            "s": self._status(),
            "p": _encode(chart.profile),
            "t": _encode(chart.retracted),
        }
        return own | chart.window.fields() | chart.body.fields()

    def take_changes(self) -> dict[str, bytes | None]:
        """Give the fields that changed since the last call; None deletes one."""
        chart = self.chart
        changes = chart.body.take_changes()
        chart.window.take_changes(changes)
        if self._stored_profile is None:
            changes = {REPLACE_ALL: None, **self.fields()}
        else:
            changes["s"] = self._status()
            if chart.profile is not self._stored_profile:
                changes["p"] = _encode(chart.profile)
            if chart.retracted is not self._stored_retracted:
                changes["t"] = _encode(chart.retracted)
        self._stored_profile, self._stored_retracted = chart.profile, chart.retracted
        return changes

    def load(self, fields: Mapping[str, bytes]) -> list[str]:
        """Take stored state, and name the parts that were damaged and so start afresh."""
        version = fields.get("v", b"")
        if version.isdigit() and int(version) > FORMAT_VERSION:
            raise NewerState(
                f"stored patient state has format {int(version)}, and this release reads up to "
                f"{FORMAT_VERSION}: run the release that wrote it"
            )
        parts: dict[str, Callable[[Mapping[str, bytes]], None]] = {
            "profile": self._load_profile,
            "alert state": self._load_status,
            "readings": self._load_window,
            "doses": self._load_body,
        }
        problems = []
        for name, load in parts.items():
            try:
                load(fields)
            except NewerBodyFormat as error:
                raise NewerState(f"{error}: run the release that wrote it") from None
            except Exception as error:
                problems.append(f"damaged {name} ({type(error).__name__})")
        if not problems and version == _VERSION:  # Or else the next write replaces every field.
            self._stored_profile, self._stored_retracted = self.chart.profile, self.chart.retracted
        return problems

    def _load_profile(self, fields: Mapping[str, bytes]) -> None:
        chart, profile = self.chart, _decode_profile(fields["p"])
        chart.set_profile(profile)
        chart.body.set_weight(profile.weight_kg or chart.site.weight_kg)
        self.alerts.set_profile(profile)
        self.plan_night(self.last_event_at)

    def _load_status(self, fields: Mapping[str, bytes]) -> None:
        status, rules = read_status(fields["s"], 1 if fields["v"] == b"1" else FORMAT_VERSION)
        if status.newest_at > status.last_event_at:  # It would mask every reading.
            raise ValueError("the newest reading is later than the last event")
        self.alerts.watch, self.chart.newest_at = status.watch, status.newest_at
        self.alerts.rules = rules
        self.last_event_at, self.last_night = status.last_event_at, status.last_night
        if status.night_due != NEVER:
            self.night_due = status.night_due

    def _load_window(self, fields: Mapping[str, bytes]) -> None:
        self.chart.window = Window.from_fields(fields)

    def _load_body(self, fields: Mapping[str, bytes]) -> None:
        self.chart.retracted = _decode_retracted(fields["t"])
        self.chart.body = Body.from_fields(fields)

    def _status(self) -> bytes:
        clocks = self.last_event_at, self.chart.newest_at, self.night_due, self.last_night
        return _encode(Status(self.alerts.watch, *clocks, self.alerts.rules))
