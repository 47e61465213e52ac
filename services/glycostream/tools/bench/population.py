"""Any number of simulated pump patients with 14 days behind them, as copies of a few."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any, Final, NamedTuple
from zoneinfo import ZoneInfo

from glycostream.tools.local.simulator import simulate_ward
from glycostream_models.interface import HISTORY_SLOT_S, Models
from glycostream_models.physiology import DOSE_TYPES
from glycostream_schemas import Basal, Event, TempBasal
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.engine.evenings import next_evening
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.setup import Setup
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import entry_for, epoch_ms

# With a zone for every hour, any two hours hold a day's mean share of meals and of evenings.
_ZONES: Final = [ZoneInfo(f"Etc/GMT{hours:+d}") for hours in range(-12, 12)]
_PAST: Final = timedelta(days=14)
_TEMP_BASAL_MIN: Final = 30
_ANYONE: Final = "<patient>"


class TimedEvent(NamedTuple):
    """One event, as JSON."""

    at_ms: int
    patient_id: str
    payload: bytes
    is_reading: bool


@dataclass(frozen=True)
class Original:
    """A simulated patient: the stored state at the start, and what happens after it."""

    fields: dict[str, bytes]
    basal_units_per_hour: float
    future: list[Event]
    zone: ZoneInfo

    def patient(self, now: int) -> MonitoredPatient:
        """Open the stored state."""
        patient = MonitoredPatient(_ANYONE, Setup(SiteSettings(), Models(None, None)), now, [])
        patient.load(self.fields)
        return patient

    def backfill(self, now: int) -> dict[str, Any]:
        """Give the same state as plain values, for a baseline."""
        chart, day_ago = self.patient(now).chart, now - 24 * 3600
        doses = chart.body.doses(day_ago, now)
        return {
            "type": "backfill",
            "readings": [[at, int(mg_dl)] for at, mg_dl, _ in chart.readings[-288:].tolist()],
            "history": chart.history[: (now - chart.history_start) // HISTORY_SLOT_S].tolist(),
            "history_start": chart.history_start,
            "meals": doses[doses["type"] == DOSE_TYPES.index("meal")][["at", "amount"]].tolist(),
            "basal": self.basal_units_per_hour,
            "weight_kg": chart.weight_kg,
            "utc_offset_s": chart.utc_offset_s(now),
        }


class Population:
    """Patient n is a copy of original n modulo their number, however many patients there are."""

    def __init__(self, start: datetime, minutes: int, zones: int = len(_ZONES)) -> None:
        self.start_ms = epoch_ms(start)
        self.originals = [
            _original(events, start, zone)
            for seed, zone in enumerate(_ZONES[:zones])
            for events in _pump_patients(start.astimezone(zone), minutes, seed)
        ]

    def patients(self, count: int) -> Iterator[tuple[str, Original]]:
        """Give each patient's id and original."""
        for number in range(count):
            yield _id(number), self.originals[number % len(self.originals)]

    def evenings(self, count: int, first_min: int, last_min: int) -> int:
        """Count the 20:00s of so many patients in that stretch after the start."""
        first, last = (self.start_ms // 1000 + 60 * each for each in (first_min, last_min))
        return sum(
            len(range(next_evening(first, original.zone, 0), last, 24 * 3600))
            for _, original in self.patients(count)
        )

    def arrivals(self, count: int, first_min: float, last_min: float) -> Iterator[TimedEvent]:
        """Give so many patients' events in that stretch after the start, in time order."""
        events = [
            (epoch_ms(event.at), index, event)
            for index, original in enumerate(self.originals)
            for event in original.future
            if first_min <= (epoch_ms(event.at) - self.start_ms) / 60_000 < last_min
        ]
        for at_ms, index, event in sorted(events, key=lambda each: each[:2]):
            text = event.model_copy(update={"patient_id": _ANYONE}).model_dump_json(
                exclude_none=True
            )
            for number in range(index, count, len(self.originals)):
                payload = text.replace(_ANYONE, _id(number)).encode()
                yield TimedEvent(at_ms, _id(number), payload, event.type == "glucose")


def _id(number: int) -> str:
    return f"simulated-{number:07d}"


def _pump_patients(start: datetime, minutes: int, seed: int) -> Iterator[list[Event]]:
    by_patient: dict[str, list[Event]] = {}
    for event in simulate_ward(3, start - _PAST, (_PAST.total_seconds() / 60 + minutes) / 60, seed):
        by_patient.setdefault(event.patient_id, []).append(event)
    for events in by_patient.values():
        if isinstance(basal := events[1], Basal):
            yield sorted([*events, *_temp_basals(basal, events[-1].at)], key=lambda event: event.at)


def _temp_basals(basal: Basal, until: datetime) -> Iterator[TempBasal]:
    """Stand in for a closed loop, which the simulator's pumps do not have."""
    every = timedelta(minutes=_TEMP_BASAL_MIN)
    first = basal.at + basal.at.second % 6 * timedelta(minutes=5)
    for count in range((until - first) // every + 1):
        yield TempBasal(
            patient_id=basal.patient_id,
            at=first + count * every,
            units_per_hour=round(basal.units_per_hour * (0.7 + 0.2 * (count % 4)), 2),
            duration_min=_TEMP_BASAL_MIN,
            source=basal.source,
        )


def _original(events: list[Event], start: datetime, zone: ZoneInfo) -> Original:
    engine = Engine(SiteSettings(), Models(None, None))
    past = (entry_for(event) for event in events if event.at < start)
    for _ in replay.run(past, engine, epoch_ms(start) - 1):
        pass
    rate = next(event.units_per_hour for event in events if isinstance(event, Basal))
    future = [event for event in events if event.at >= start]
    return Original(engine.snapshot(events[0].patient_id), rate, future, zone)
