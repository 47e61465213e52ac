"""One person's Nightscout site: maps its records to events."""

from bisect import bisect_right
from collections.abc import Sequence
from datetime import datetime
from typing import Any, Final, Literal, NamedTuple

from glycostream.formats.nightscout import entries, identity, treatments
from glycostream.formats.nightscout.basals import Basals
from glycostream.formats.nightscout.fields import Draft, Record, Skipped, is_deleted, time_of, word
from glycostream.formats.nightscout.profiles import ProfileRates
from glycostream.formats.nightscout.sgv_units import UnitDetector
from glycostream_schemas import Admission, Event, InvalidEvent, parse_event

Collection = Literal["entries", "treatments", "profile"]

_SWITCH_SOURCE: Final = "nightscout profile switch"
_LIVE_SCHEDULES: Final = 32
_LIVE_AMOUNTS: Final = 200


class RecordOutcome(NamedTuple):
    """What became of one record: it has events, or was skipped, or has a problem."""

    record_id: str | None = None
    at: datetime | None = None
    events: Sequence[Event] = ()
    skipped: str | None = None  # Why a sound record carries no event, from a short fixed list.
    problem: str | None = None  # Why the record is refused. It never quotes the record.


def collection_of(record: object) -> Collection | None:
    """Tell by its fields which collection a record is from. None for anything else."""
    if not isinstance(record, dict):
        return None
    if "store" in record or ("basal" in record and "dia" in record):
        return "profile"
    if "eventType" in record or ("created_at" in record and {"insulin", "carbs"} & record.keys()):
        return "treatments"
    if "sgv" in record or "mbg" in record or record.get("type") in ("sgv", "mbg", "cal"):
        return "entries"
    return None


class Site:
    """`timezone` is for times and profiles that name none; the last profile's is the default.

    `unit` is the user's word for what `sgv` holds. Without it, mmol/L there is refused.
    """

    def __init__(
        self, patient_id: str, timezone: str | None = None, unit: str | None = None
    ) -> None:
        self._unit = unit
        self._unit_detector = UnitDetector(expects_mmol=unit == "mmol/L")
        self._patient_id = patient_id
        self._basals = Basals(timezone)
        self._amounts: tuple[str, ...] = ()  # Ids of the last events from records with a `uuid`.

    def learn(self, admission: Admission) -> None:
        """Take the zone and the basal from an admission, whoever sent it."""
        if not admission.update_only:
            self._basals.timezone = admission.timezone
        if admission.basal_schedule is not None:
            self._basals.remember(admission.at, ProfileRates.of_admission(admission))
            self._basals.keep_latest(_LIVE_SCHEDULES)
            self._basals.follows_switches |= admission.source == _SWITCH_SOURCE

    def convert(
        self,
        records: Sequence[Any],
        collection: Collection | None = None,
        *,
        now: datetime | None = None,
        edit: bool = False,
    ) -> list[RecordOutcome]:
        """Give each record's outcome, in the order given. No record makes it raise.

        Without `collection`, records of all three may be mixed. `now` is given for a live upload,
        which may hold no future event. `edit` says that the records replace earlier ones.
        """
        outcomes: dict[int, RecordOutcome] = {}
        dated: list[tuple[datetime, int, Collection]] = []
        for index, record in enumerate(records):
            kind = collection or collection_of(record)
            if not isinstance(record, dict):
                outcomes[index] = RecordOutcome(problem="must be a JSON object")
            elif kind is None:
                outcomes[index] = RecordOutcome(skipped="not an entry, a treatment or a profile")
            else:
                try:
                    dated.append((self._time(record, kind, now), index, kind))
                except InvalidEvent as error:
                    outcomes[index] = RecordOutcome(identity.own_id(record), problem=str(error))
        # Sites list the newest first, but a percentage needs the profile that came before it.
        dated.sort(key=lambda item: (item[0], item[2] != "profile", item[1]))
        switches = [at for at, index, kind in dated if _is_switch(records[index], kind)]
        in_mmol = self._in_mmol(records, dated)
        for at, index, kind in dated:
            record = records[index]
            record_id = identity.own_id(record) or identity.derived_id(record, kind, at)
            try:
                if _is_switch(record, kind):
                    later = bisect_right(switches, at)
                    following = switches[later] if later < len(switches) else None
                    events = self._switch(record, kind, at, now, following)
                elif kind == "entries" and not is_deleted(record):
                    events = self._events([self._reading(record, record_id, index in in_mmol)], at)
                else:
                    events = self._events(self._drafts(record, record_id, kind, at, now, edit), at)
                outcomes[index] = RecordOutcome(record_id, at, events)
            except Skipped as reason:
                outcomes[index] = RecordOutcome(record_id, at, skipped=str(reason))
            except InvalidEvent as error:
                outcomes[index] = RecordOutcome(record_id, at, problem=str(error))
        return [outcomes[index] for index in range(len(records))]

    def _in_mmol(
        self, records: Sequence[Any], dated: list[tuple[datetime, int, Collection]]
    ) -> set[int]:
        if self._unit == "mg/dL":
            return set()
        numbers = (entries.sgv_of(records[i], i, at) for at, i, kind in dated if kind == "entries")
        return self._unit_detector.in_mmol(filter(None, numbers))

    def _reading(self, entry: Record, record_id: str, is_mmol: bool) -> Draft:
        draft = entries.reading(entry, "mmol/L" if is_mmol else "mg/dL")
        if draft.get("unit") == "mmol/L" and self._unit is None:
            raise InvalidEvent(entries.IN_MMOL)
        return draft | {"event_id": record_id, "source": entries.source_of(entry)}

    def _events(self, drafts: Sequence[Draft], at: datetime) -> list[Event]:
        common = {"patient_id": self._patient_id, "at": at, "source": "nightscout"}
        return [parse_event(common | draft) for draft in drafts]

    def _time(self, record: Record, kind: Collection, now: datetime | None) -> datetime:
        try:
            return time_of(record, kind, self._basals.zone)
        except InvalidEvent:
            if at_ms := identity.time_in(record.get("identifier")):
                return time_of({"date": at_ms}, kind, None)
            if now and (kind == "profile" or (is_deleted(record) and identity.own_id(record))):
                return now
            raise

    def _drafts(
        self,
        record: Record,
        record_id: str,
        kind: Collection,
        at: datetime,
        now: datetime | None,
        edit: bool,
    ) -> list[Draft]:
        if is_deleted(record):
            return identity.retractions(record_id, kind, min(at, now or at))
        drafts = treatments.drafts_for(record, at, self._basals.at(at), now)
        parts = {record_id + draft["event_id"]: draft for draft in drafts}
        # xDrip sends a new record as an edit too, with 0 for what it lacks. Passing that on would
        # turn unknown insulin into none.
        from_xdrip = "uuid" in record
        for zero in treatments.zeros_for(record) if edit else ():
            if not from_xdrip or record_id + zero["event_id"] in self._amounts:
                parts.setdefault(record_id + zero["event_id"], zero)
        if from_xdrip and now:
            self._amounts = (*self._amounts, *parts)[-_LIVE_AMOUNTS:]
        if not parts:
            is_meter = word(record, "eventType") == "bg check"
            raise Skipped("meter reading" if is_meter else "no insulin, carbs or basal")
        return [draft | {"event_id": event_id} for event_id, draft in parts.items()]

    def _switch(
        self,
        record: Record,
        kind: Collection,
        at: datetime,
        now: datetime | None,
        following: datetime | None,
    ) -> list[Event]:
        if is_deleted(record):
            raise Skipped("deleted profile or profile switch")
        if kind == "profile":
            changes = self._basals.read_store(record, at)
        else:
            changes = self._basals.read_switch(record, at, now, following)
        source = {"source": _SWITCH_SOURCE} if record.get("profileJson") else {}
        # Validated first: an impossible rate must not be remembered.
        events = self._events([basal.admission(since) | source for since, basal in changes], at)
        for since, schedule in changes:
            self._basals.remember(since, schedule)
        self._basals.follows_switches |= bool(source)
        return events


def _is_switch(record: Record, kind: Collection) -> bool:
    # AndroidAPS reports the profile that took effect, already scaled, as a note.
    return kind == "profile" or (
        kind == "treatments"
        and (word(record, "eventType") == "profile switch" or bool(record.get("profileJson")))
    )
