"""Turns arrivals into timeline records and rejections. It does no I/O."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from typing import Final, NamedTuple

from glycostream_schemas import Acknowledge, InvalidEvent, Rejection, Retraction, parse_event
from glycostream_streams import timeline
from glycostream_streams.intake import metrics
from glycostream_streams.intake.clocks import DATES_MS
from glycostream_streams.intake.fast_decoder import plain_entry
from glycostream_streams.intake.partition import InputRecord
from glycostream_streams.intake.validation import FROM_DEVICE_HEADER, REJECTED_HEADER, validate
from glycostream_streams.rejections import rejection
from glycostream_streams.timeline import Entry, Record

TICK_EVERY_MS: Final = 1000
# A running intake ticks every second, so time only jumps like this when it could not see Kafka
# and nothing reached Kafka either. It is longer than the gap between one sensor's readings.
OUTAGE_MS: Final = 6 * 60_000
_NO_TIME: Final = DATES_MS.start
_RECORD_ENTRIES: Final = 500
_RECORD_BYTES: Final = 256 * 1024

log = logging.getLogger(__name__)


class Routed(NamedTuple):
    """Encoded timeline records by partition, and what was not taken."""

    records: dict[int, list[bytes]]
    rejections: list[Rejection]


class Router:
    """Keeps the timeline's promise: after a tick, no entry has an earlier arrival."""

    def __init__(self, partitions: int, is_simulated: bool, clock_ms: int | None) -> None:
        self.clock_ms = clock_ms  # The last tick.
        self.ticked_wall_ms = 0  # The real time that it stood for.
        self._partitions = partitions
        self._is_simulated = is_simulated
        self._latest_ms = _NO_TIME if clock_ms is None else clock_ms  # The last tick or arrival.
        self._ticked_at_ms = 0
        self._entries: dict[int, list[Entry]] = defaultdict(list)
        self._walls_ms: dict[int, int] = {}  # Of each partition's first entry.
        self._routed = Routed(defaultdict(list), [])

    def route(
        self,
        arrivals: list[InputRecord],
        watermark_ms: int | None,
        now_ms: int,
        is_behind: bool = False,
    ) -> Routed:
        """Route the arrivals, and then tick if it is time to."""
        if self._is_simulated:
            self._route_simulated(arrivals, now_ms, is_behind)
        else:
            self._route_real(arrivals, watermark_ms)
        routed, self._routed = self._routed, Routed(defaultdict(list), [])
        return routed

    def _route_real(self, arrivals: list[InputRecord], watermark_ms: int | None) -> None:
        for arrival in arrivals:
            # Only a partition that was unavailable, or a broker's slow clock, is behind the tick.
            received_ms = max(arrival.order, (self.clock_ms or 0) + 1)
            self._pass_time(received_ms, watermark_ms)
            self._add(arrival, received_ms, received_ms)
        if watermark_ms is not None and watermark_ms >= (self.clock_ms or 0) + TICK_EVERY_MS:
            self._pass_time(watermark_ms, watermark_ms)
            self._flush(watermark_ms, watermark_ms)
        else:
            self._flush()

    def _pass_time(self, until_ms: int, watermark_ms: int | None) -> None:
        if until_ms - self._latest_ms > OUTAGE_MS:
            if self._latest_ms != _NO_TIME:
                # What fell due before the outage is not excused by it.
                before_ms = max(min(self._latest_ms, watermark_ms or 0), self.clock_ms or 0)
                self._flush(before_ms or None, before_ms)
                metrics.OUTAGES.inc()
                seconds = (until_ms - self._latest_ms) // 1000
                log.warning("Nothing could arrive for a while", extra={"seconds": seconds})
            mark = timeline.encode(Record([], None, until_ms, outage_end_ms=until_ms))
            for partition in range(self._partitions):
                self._routed.records[partition].append(mark)
        self._latest_ms = max(self._latest_ms, until_ms)

    def _route_simulated(self, arrivals: list[InputRecord], now_ms: int, is_behind: bool) -> None:
        tick_ms, tick_wall_ms = None, now_ms
        for arrival in arrivals:
            if arrival.received_ms is not None:
                self._latest_ms = max(self._latest_ms, arrival.received_ms)
            wall_ms = min(arrival.record.timestamp, now_ms)
            if arrival.is_tick:
                tick_ms, tick_wall_ms = self._latest_ms, wall_ms
            else:
                self._add(
                    arrival, now_ms if self._latest_ms == _NO_TIME else self._latest_ms, wall_ms
                )
        # Heartbeats follow ticks, so the last one is repeated while the feed rests.
        if not arrivals and not is_behind and now_ms - self._ticked_at_ms >= TICK_EVERY_MS:
            tick_ms = self.clock_ms
        if tick_ms is not None:
            self._ticked_at_ms = now_ms
        self._flush(tick_ms, tick_wall_ms)

    def _add(self, arrival: InputRecord, received_ms: int, wall_ms: int) -> None:
        record = arrival.record
        try:
            entry, reason = _entry_and_reason(arrival, received_ms)
        except Exception as error:
            entry, reason = None, f"could not be read ({type(error).__name__})"
        if reason is not None:
            origin = arrival.label or f"{record.topic}:{record.partition}:{record.offset}"
            self._routed.rejections.append(
                rejection(record.value or b"", reason, origin, received_ms)
            )
        if entry is None:
            return
        entry.origin, entry.offset = arrival.origin, record.offset
        partition = timeline.partition_for(entry.patient_id, self._partitions)
        self._entries[partition].append(entry)
        self._walls_ms.setdefault(partition, wall_ms)

    def _flush(self, tick_ms: int | None = None, tick_wall_ms: int = 0) -> None:
        for partition in list(self._entries) if tick_ms is None else range(self._partitions):
            entries = self._entries.pop(partition, [])
            wall_ms = self._walls_ms.pop(partition, tick_wall_ms)
            self._routed.records[partition] += _packed(entries, tick_ms, wall_ms)
            if entries:
                metrics.EVENTS.inc(len(entries))
        if tick_ms is not None:
            self.clock_ms, self.ticked_wall_ms = tick_ms, tick_wall_ms


def _entry_and_reason(arrival: InputRecord, received_ms: int) -> tuple[Entry | None, str | None]:
    record = arrival.record
    if arrival.problem or record.value is None:
        return None, arrival.problem or "the record has no value"
    if entry := plain_entry(record.value, received_ms):
        return entry, None
    if arrival.received_ms is None and (entry := _acknowledgement(record.value, received_ms)):
        return entry, None
    entry, reason, event, left_out = validate(record.value, received_ms)
    for field in left_out:
        metrics.FIELDS_LEFT_OUT.labels(field).inc()
    headers = dict(record.headers)
    if entry and event is None and REJECTED_HEADER in headers:
        return entry, None
    if entry and isinstance(event, Retraction) and FROM_DEVICE_HEADER in headers:
        entry.detail = (entry.detail or {}) | {"from_device": True}
    return entry, reason


def _acknowledgement(payload: bytes, simulated_ms: int) -> Entry | None:
    """Restamp the ward page's acknowledgement: its real time means nothing on a simulated clock."""
    try:
        event = parse_event(payload)
    except InvalidEvent:
        return None
    if not isinstance(event, Acknowledge):
        return None
    entry = timeline.entry_for(event)
    entry.at_ms = entry.received_ms = simulated_ms
    return entry


def _packed(entries: list[Entry], tick_ms: int | None, wall_ms: int) -> Iterator[bytes]:
    if len(entries) <= _RECORD_ENTRIES:
        data = timeline.encode(Record(entries, tick_ms, wall_ms))
        if len(data) <= _RECORD_BYTES or len(entries) == 1:
            yield data
            return
    half = len(entries) // 2
    yield from _packed(entries[:half], None, wall_ms)
    yield from _packed(entries[half:], tick_ms, wall_ms)
