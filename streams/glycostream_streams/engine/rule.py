"""What an alert rule is: some stored state, a method for each signal, and the alert's words."""

from math import inf
from typing import TYPE_CHECKING, ClassVar, Final, NamedTuple

import msgspec

from glycostream_schemas.alert_kinds import AlertKind
from glycostream_streams.engine import signals
from glycostream_streams.engine.times import LONG_AGO, NEVER
from glycostream_streams.engine.trace import JITTER_S
from glycostream_streams.engine.watch import Episode

if TYPE_CHECKING:
    from glycostream_streams.engine.alerts import Alerts


class Quiet(NamedTuple):
    """The readings that a rule need not hear, because they would change nothing in it.

    It is asked only of a patient with one sensor. A reading that is flat or frozen, follows a gap
    or has another unit is always heard.
    """

    lowest_mg_dl: float = -inf
    highest_mg_dl: float = inf
    score_under: float = inf  # The forecaster's, for `predicted_low`.
    until: int = NEVER  # Of its arrival.


ANY_READING: Final = Quiet()


class Rule(msgspec.Struct, array_like=True, gc=False):
    """One patient's state for one rule. Its fields are stored in order: new ones go last.

    A rule overrides the methods of the signals that it needs, and is not called for the others.
    """

    kinds: ClassVar[tuple[AlertKind, ...]]
    repeat_s: ClassVar[int | None] = None  # For an unacknowledged alert that is not critical.

    def describe(self, alerts: "Alerts", episode: Episode) -> str:
        """Give what follows the kind's title. It states what was seen, and advises nothing."""
        raise NotImplementedError

    def reading_shown(self, alerts: "Alerts") -> signals.Measurement | None:
        """Choose which sensor's last reading, or which blood value, the alert states."""
        return alerts.watch.lowest()

    def may_repeat(self, alerts: "Alerts", episode: Episode, now: int) -> bool:
        """Whether a repeat that is due would be true. If not, it waits until it is."""
        return True

    def may_follow_a_move(self, alerts: "Alerts") -> bool:
        """Whether the alert may be raised at the patient's new bed. If not, that waits too."""
        return True

    def silent_since(self, alerts: "Alerts") -> int:
        """Say from when the alert has no readings behind it, which slows its repeats."""
        no_data = alerts.watch.open.get("no_data")
        return max(alerts.watch.silent_at, no_data.opened_at if no_data else LONG_AGO)

    def on_reading(self, alerts: "Alerts", reading: signals.LiveReading, now: int) -> None:
        """Hear a live reading."""

    def quiet(self, alerts: "Alerts", last: signals.LiveReading) -> Quiet | None:
        """Say which next readings `on_reading` would do nothing for. None: it must hear all."""
        return None

    def on_blood(self, alerts: "Alerts", news: signals.BloodNews, now: int) -> None:
        """Hear how the blood values stand."""

    def on_error(self, alerts: "Alerts", error: signals.LiveError, now: int) -> None:
        """Hear a sensor's error."""

    def on_not_live(self, alerts: "Alerts", reading: signals.NotLive, now: int) -> None:
        """Hear of a reading that came too early or too late to be live."""

    def on_withdrawn(self, alerts: "Alerts", withdrawn: signals.Withdrawn, now: int) -> None:
        """Hear of a retraction or a corrected reading."""

    def on_doses(self, alerts: "Alerts", news: signals.DoseNews, now: int) -> None:
        """Hear what the checks of doses now find."""

    def on_stop(self, alerts: "Alerts", stop: signals.SensorsStopped, now: int) -> None:
        """Hear that a sensor was taken off."""

    def on_stay(self, alerts: "Alerts", stay: signals.StayChanged, now: int) -> None:
        """Hear of an admission or an update, which `alerts` has already adopted."""

    def on_merge(self, alerts: "Alerts", merged: signals.Merged, now: int) -> None:
        """Go on with what was open under another id of this patient."""

    def on_evening(self, alerts: "Alerts", evening: signals.Evening, now: int) -> None:
        """Hear the night's risk at 20:00."""

    def due(self, alerts: "Alerts") -> int:
        """Say when `on_due` must next be called."""
        return NEVER

    def on_due(self, alerts: "Alerts", now: int) -> None:
        """Make the change that `due` announced."""


def has_lasted(since: int, at: int, duration_s: int) -> bool:
    """Compare a span between readings with a duration, allowing for the sensor's drift."""
    return at - since >= duration_s - JITTER_S
