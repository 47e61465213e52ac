"""One patient's whole state, and its stored form: the fields of a Redis hash.

    v    the format's version            s    clocks, sensors and alerts (MessagePack)
    p    the stay log (MessagePack)      t    retracted keys (MessagePack)
    h    the 14-day summary              g<n> the readings of the nth two hours since 1970
    b... doses and ODE state             1:h, 1:g<n> and so on, for each further sensor
    i    what the checks of doses have found, and medications; absent if there is nothing
    l    the last blood values (MessagePack), and m, the id's part in merges; absent likewise

Format 1 had the profile in `p`, and one sensor. Format 2 had no `l` or `m`. Both are read, and
then written again whole.
Each part opens on its own, so damage to one leaves the others in use.
"""

from collections.abc import Callable, Mapping
from typing import Final

import msgspec

from glycostream_models.physiology import STEP_S, NewerBodyFormat
from glycostream_streams.engine.alerts import Alerts
from glycostream_streams.engine.blood import NO_BLOOD, BloodLog
from glycostream_streams.engine.bulk.layout import NO_ROW
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.dispatch import new_rules, next_due
from glycostream_streams.engine.dosing.therapy import NO_THERAPY, Therapy
from glycostream_streams.engine.evenings import next_evening
from glycostream_streams.engine.merging import NO_ALIASES, Aliases
from glycostream_streams.engine.outputs import Output
from glycostream_streams.engine.profile import Profile
from glycostream_streams.engine.setup import Setup
from glycostream_streams.engine.status import Status, read_status
from glycostream_streams.engine.stays import StayLog
from glycostream_streams.engine.times import LONG_AGO, NEVER

FORMAT_VERSION: Final = 3
# Counted from the last event, so that a sensor still sending after discharge stays silent.
DISCHARGED_KEPT_S: Final = 7 * 24 * 3600
MERGED_KEPT_S: Final = 366 * 24 * 3600  # Likewise, for an id that passes its events on.
NIGHTS_WITHOUT_READINGS_S: Final = 7 * 24 * 3600
REPLACE_ALL: Final = ""


class NewerState(ValueError):
    """Stored state was written by a later release."""


_VERSION: Final = str(FORMAT_VERSION).encode()
_encode: Final = msgspec.msgpack.Encoder().encode
_decode_profile: Final = msgspec.msgpack.Decoder(Profile).decode
_decode_stays: Final = msgspec.msgpack.Decoder(StayLog).decode
_decode_blood: Final = msgspec.msgpack.Decoder(BloodLog).decode
_decode_aliases: Final = msgspec.msgpack.Decoder(Aliases).decode
_decode_retracted: Final = msgspec.msgpack.Decoder(dict[int, int]).decode


class MonitoredPatient:
    """A chart, its alerts, and the times at which the clock must wake them."""

    __slots__ = (
        "_stored_aliases",
        "_stored_blood",
        "_stored_retracted",
        "_stored_stays",
        "_stored_therapy",
        "alerts",
        "aliases",
        "chart",
        "is_retraction_only",
        "last_event_at",
        "last_night",
        "next_mark",
        "night_due",
        "patient_id",
        "queued_night",
        "queued_wake",
        "row",
    )

    def __init__(self, patient_id: str, setup: Setup, now: int, changes: list[Output]) -> None:
        self.patient_id = patient_id
        self.chart = Chart(setup.site, now, setup.body)
        self.alerts = Alerts(patient_id, setup, new_rules(), now, changes)
        self.row = NO_ROW  # In the engine's table.
        self.last_event_at = now
        self.is_retraction_only = False
        self.last_night = 0  # The ordinal of the last evening that was scored.
        self.night_due = self.next_mark = self.queued_night = self.queued_wake = NEVER
        self.plan_night(now)
        self._stored_stays: StayLog | None = None  # None until the first write.
        self._stored_retracted, self._stored_therapy = self.chart.retracted, NO_THERAPY
        self.aliases = self._stored_aliases = NO_ALIASES
        self._stored_blood = NO_BLOOD

    @property
    def expires_at(self) -> int:
        """When a patient who is not monitored is forgotten."""
        profile, watch = self.chart.profile, self.alerts.watch
        if profile.discharged or self.is_retraction_only:
            return self.last_event_at + (MERGED_KEPT_S if self.aliases.into else DISCHARGED_KEPT_S)
        if watch.has_read or watch.open or profile.status_at != LONG_AGO:
            return NEVER
        # A laboratory's feed has the results of outpatients too, whom nobody will discharge.
        return NEVER if watch.expects_sensor(profile) else self.last_event_at + DISCHARGED_KEPT_S

    @property
    def wake_at(self) -> int:
        """When the clock next has something to do, the night aside."""
        return min(next_due(self.alerts), self.next_mark, self.expires_at)

    def keep_retractions_only(self) -> None:
        """Remember retractions that have overtaken their events, and monitor nothing."""
        self.is_retraction_only = True
        self.night_due = self.alerts.watch.silent_at = NEVER

    def has_a_night(self, due: int) -> bool:
        """Whether this night gets a record. One that could only say "no readings" may not."""
        chart = self.chart
        profile = chart.profile
        is_known_by_blood = chart.blood.has_had_values and profile.status_at == LONG_AGO
        if profile.sensor_expected is False or is_known_by_blood:
            return chart.sensors.last_heard().window.last_at > due - 24 * 3600
        return due - chart.read_at <= NIGHTS_WITHOUT_READINGS_S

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
            "p": _encode(chart.stays),
            "t": _encode(chart.retracted),
        }
        if therapy := chart.therapy.pack():
            own["i"] = therapy
        if chart.blood != NO_BLOOD:
            own["l"] = _encode(chart.blood)
        if self.aliases != NO_ALIASES:
            own["m"] = _encode(self.aliases)
        return {**own, **chart.sensors.fields(), **chart.body.fields()}

    def take_changes(self) -> dict[str, bytes | None]:
        """Give the fields that changed since the last call; None deletes one."""
        chart = self.chart
        changes = chart.body.take_changes()
        chart.sensors.take_changes(changes)
        if self._stored_stays is None:
            changes = {REPLACE_ALL: None, **self.fields()}
        else:
            changes["s"] = self._status()
            if chart.stays is not self._stored_stays:
                changes["p"] = _encode(chart.stays)
            if chart.retracted is not self._stored_retracted:
                changes["t"] = _encode(chart.retracted)
            if chart.therapy is not self._stored_therapy:
                changes["i"] = chart.therapy.pack() or None
            if chart.blood is not self._stored_blood:
                changes["l"] = _encode(chart.blood) if chart.blood != NO_BLOOD else None
            if self.aliases is not self._stored_aliases:
                changes["m"] = _encode(self.aliases)
        self._stored_therapy = chart.therapy
        self._stored_blood, self._stored_aliases = chart.blood, self.aliases
        self._stored_stays, self._stored_retracted = chart.stays, chart.retracted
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
            "dose findings": self._load_therapy,
            "blood values": self._load_blood,
            "merges": self._load_aliases,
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
            self._stored_stays, self._stored_retracted = self.chart.stays, self.chart.retracted
        return problems

    def _load_profile(self, fields: Mapping[str, bytes]) -> None:
        chart, data = self.chart, fields["p"]
        is_v1 = fields["v"] == b"1"
        chart.set_stays(StayLog(_decode_profile(data)) if is_v1 else _decode_stays(data))
        profile = chart.profile
        chart.body.set_weight(profile.weight_kg or chart.site.weight_kg)
        self.alerts.set_profile(profile)
        self.plan_night(self.last_event_at)

    def _load_status(self, fields: Mapping[str, bytes]) -> None:
        status = read_status(fields["s"], 1 if fields["v"] == b"1" else FORMAT_VERSION)
        self.chart.sensors.load_states(status.sensors)
        self.alerts.watch, self.alerts.rules = status.watch, status.rules
        self.last_event_at, self.last_night = status.last_event_at, status.last_night
        self.chart.read_at = status.read_at
        if status.is_retraction_only:
            self.keep_retractions_only()
        elif status.night_due != NEVER:
            self.night_due = status.night_due

    def _load_window(self, fields: Mapping[str, bytes]) -> None:
        chart = self.chart
        chart.sensors.load_traces(fields)
        chart.start = chart.sensors.all[0].window.start
        chart.show()

    def _load_body(self, fields: Mapping[str, bytes]) -> None:
        self.chart.retracted = _decode_retracted(fields["t"])
        self.chart.body = type(self.chart.body).from_fields(fields)

    def _load_therapy(self, fields: Mapping[str, bytes]) -> None:
        self.chart.therapy = self._stored_therapy = Therapy.unpack(fields.get("i", b""))

    def _load_blood(self, fields: Mapping[str, bytes]) -> None:
        if "l" in fields:
            self.chart.blood = self._stored_blood = _decode_blood(fields["l"])

    def _load_aliases(self, fields: Mapping[str, bytes]) -> None:
        if "m" in fields:
            self.aliases = self._stored_aliases = _decode_aliases(fields["m"])
            if self.aliases.into:
                self.keep_retractions_only()

    def _status(self) -> bytes:
        alerts, chart = self.alerts, self.chart
        sensors = [sensor.state for sensor in chart.sensors.all]
        clocks = self.last_event_at, chart.read_at, self.night_due, self.last_night
        return _encode(
            Status(alerts.watch, alerts.rules, sensors, *clocks, self.is_retraction_only)
        )
