"""A ward on which every hour has a 20:00, urgent lows on every partition, and untidy input."""

import json
from collections import defaultdict
from datetime import UTC, datetime
from itertools import count

from glycostream.tools.local.simulator import simulate_ward
from glycostream_streams import timeline
from glycostream_streams.engine.times import utc

MINUTE_MS = 60_000
HOUR_MS = 60 * MINUTE_MS
ZONES = [f"Etc/GMT{offset:+d}" for offset in range(-12, 12)]


def event(kind, patient_id, at_ms, **fields):
    document = {"type": kind, "patient_id": patient_id, "at": utc(at_ms).isoformat(), **fields}
    return json.dumps(document).encode()


def reading(patient_id, at_ms, mg_dl, **fields):
    return event("glucose", patient_id, at_ms, value=mg_dl, unit="mg/dL", **fields)


def patient_on(partition, partitions, name="patient"):
    """Find an id that is routed to this partition."""
    ids = (f"{name}-{number}" for number in count())
    return next(each for each in ids if timeline.partition_for(each, partitions) == partition)


class BusyWard:
    """Gives (received_ms, payload) arrivals, an hour at a time."""

    def __init__(self, partitions, start=datetime(2025, 3, 1, tzinfo=UTC)):
        self.now_ms = timeline.epoch_ms(start)
        self._partitions = partitions
        self._simulated = simulate_ward(len(ZONES), start, hours=24 * 365)
        self._zones = iter(ZONES)
        self._planned = defaultdict(list)

    def next_hour(self, visitors=True):
        """Give the arrivals of the hour that then ends at `now_ms`."""
        start_ms, self.now_ms = self.now_ms, self.now_ms + HOUR_MS
        for each in self._simulated:
            if each.type == "admission":
                each = each.model_copy(update={"timezone": next(self._zones)})
            at_ms = timeline.epoch_ms(each.at)
            self._plan(at_ms + 1, each.model_dump_json(exclude_none=True).encode())
            if at_ms >= self.now_ms:
                break
        for partition in range(self._partitions if visitors else 0):
            patient_id = patient_on(partition, self._partitions, f"visit-{start_ms // HOUR_MS}")
            for minute, payload in _visit(patient_id, start_ms, partition):
                self._plan(start_ms + minute * MINUTE_MS + 1, payload)
        return sorted(self._planned.pop(start_ms // HOUR_MS), key=lambda arrival: arrival[0])

    def _plan(self, received_ms, payload):
        self._planned[(received_ms - 1) // HOUR_MS].append((received_ms, payload))


def _visit(patient_id, start_ms, bed):
    """Urgently low as the first hour ends, recovered in the second, discharged in the third."""

    def at(minute):
        return start_ms + minute * MINUTE_MS

    place = {"ward": "Visitors", "bed": f"{start_ms // HOUR_MS % 1000}-{bed}"}
    yield 1, event("admission", patient_id, at(1), timezone="UTC", weight_kg=70, **place)
    yield 2, event("bolus", patient_id, at(2), units=40, event_id="mistyped")
    yield 8, event("retraction", patient_id, at(8), retracts="mistyped")
    yield 9, event("bolus", patient_id, at(2), units=4)
    yield 31, event("meal", patient_id, at(3), carbs_g=30)
    yield 32, reading(patient_id, at(32), 186).replace(b"mg/dL", b"mmol/L")
    for minute in range(5, 125, 5):
        payload = reading(patient_id, at(minute), 48 if 55 <= minute <= 70 else 150 - minute // 3)
        yield minute + 40 * (minute == 10), payload
        if minute == 55:
            yield minute + 1, payload
    yield 66, event("acknowledge", patient_id, at(66), alert_kind="urgent_low", by="night nurse")
    yield 125, event("discharge", patient_id, at(125))
