"""Which basal schedule runs when, from a site's profiles and its switches between them."""

from bisect import bisect_right
from contextlib import suppress
from datetime import datetime, timedelta
from operator import itemgetter
from typing import Final

import orjson

from glycostream.formats.nightscout.fields import Record, Skipped, duration_min, number, word
from glycostream.formats.nightscout.profiles import ProfileRates, schedule_of
from glycostream_schemas import InvalidEvent

Change = tuple[datetime, ProfileRates]

_MAX_NAMED_PROFILES: Final = 100
_MAX_SWITCH_MIN: Final = 366 * 1440
_SINCE: Final = itemgetter(0)


class Basals:
    """`timezone` is for profiles that name none."""

    def __init__(self, timezone: str | None) -> None:
        self.timezone = timezone
        self.follows_switches = False  # A switch has carried its own profile.
        self._named: dict[str, ProfileRates] = {}
        self._history: list[Change] = []

    @property
    def zone(self) -> str | None:
        """The zone that was given, or else the last profile's."""
        return self.timezone or (self._history[-1][1].zone if self._history else None)

    def at(self, moment: datetime) -> ProfileRates | None:
        """Give the schedule in force, if one is known."""
        history = self._history
        index = bisect_right(history, moment, key=_SINCE)
        schedule = history[index - 1][1] if index else None
        return schedule if schedule and schedule.segments else None

    def remember(self, since: datetime, schedule: ProfileRates) -> None:
        """Note the basal that runs from a time on. One with no segments means that none does."""
        history = self._history
        index = bisect_right(history, since, key=_SINCE)
        replaces = index > 0 and history[index - 1][0] == since
        self._history = [*history[: index - replaces], (since, schedule), *history[index:]]

    def keep_latest(self, count: int) -> None:
        """Forget all but the newest schedules."""
        self._history = self._history[-count:]

    def read_store(self, record: Record, at: datetime) -> list[Change]:
        """Read a record of the profile collection."""
        store = record.get("store")
        if not isinstance(store, dict):
            return [(at, schedule_of(record, self.zone))]
        active = record.get("defaultProfile")
        if not isinstance(active, str) or active not in store:
            if len(store) != 1:
                raise InvalidEvent("defaultProfile: must name a profile in store")
            (active,) = store
        schedule = schedule_of(store[active], self.zone)
        self._named = {}
        for name in list(store)[:_MAX_NAMED_PROFILES]:
            with suppress(InvalidEvent):  # A switch to it is refused, if one ever comes.
                self._named[name] = schedule_of(store[name], schedule.zone)
        if self.follows_switches and word(record, "app") == "aaps":
            raise Skipped("stored profile; AndroidAPS runs the one of its last switch")
        return [(at, schedule)]

    def read_switch(
        self, record: Record, at: datetime, now: datetime | None, next_switch: datetime | None
    ) -> list[Change]:
        """Read a profile switch. A temporary one also gives the return from it."""
        changes = [(at, self._switched_to(record))]
        minutes = duration_min(record) or 0
        # AndroidAPS, which sends the profile itself, also reports the return from it.
        if 0 < minutes < _MAX_SWITCH_MIN and not record.get("profileJson"):
            end = at + timedelta(minutes=minutes)
            if now and end > now:
                raise InvalidEvent("duration: a switch that is still running needs profileJson")
            if (before := self.at(at)) and not (next_switch and next_switch <= end):
                changes.append((end, before))
        return changes

    def _switched_to(self, record: Record) -> ProfileRates:
        if number(record, "timeshift"):
            raise Skipped("shifted profile, which AndroidAPS sends again once it applies")
        profile, name = record.get("profileJson"), record.get("profile")
        if profile:
            with suppress(orjson.JSONDecodeError):
                profile = orjson.loads(profile) if isinstance(profile, str) else profile
            schedule = schedule_of(profile, self.zone)
        elif isinstance(name, str) and name in self._named:
            schedule = self._named[name]
        else:
            raise InvalidEvent("profile: no profile of this name is known; send the profiles")
        return schedule.scaled((number(record, "percentage") or 100) / 100)
