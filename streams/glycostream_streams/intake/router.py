"""Turns arrivals into timeline records and rejections. It does no I/O."""

import logging
from bisect import bisect_right
from typing import Final, NamedTuple

from glycostream_schemas import Acknowledge, InvalidEvent, Rejection, Retraction, parse_event
from glycostream_streams import timeline
from glycostream_streams.intake import metrics
from glycostream_streams.intake.batches import FetchedRecord
from glycostream_streams.intake.clocks import DATES_MS
from glycostream_streams.intake.outbox import TimelineOutbox
from glycostream_streams.intake.partition import InputRecord
from glycostream_streams.intake.validation import FROM_DEVICE_HEADER, REJECTED_HEADER, validate
from glycostream_streams.rejections import rejection
from glycostream_streams.timeline import Entry

TICK_EVERY_MS: Final = 1000
# A running intake ticks every second, so time only jumps like this when it could not see Kafka
# and nothing reached Kafka either. It is longer than the gap between one sensor's readings.
OUTAGE_MS: Final = 6 * 60_000
_NO_TIME: Final = DATES_MS.start
# Entries that may wait go with the next tick, or after this long if the clock is held up.
_LONGEST_WAIT_MS: Final = 1500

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
        self._is_simulated = is_simulated
        self._latest_ms = _NO_TIME if clock_ms is None else clock_ms  # The last tick or arrival.
        self._ticked_at_ms = 0
        self._emptied_at_ms = 0
        self._outbox = TimelineOutbox(partitions)
        self._rejections: list[Rejection] = []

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
            self._route_real(arrivals, watermark_ms, now_ms)
        return self._take()

    def flush(self) -> Routed:
        """Give the entries that were waiting for another record to go with."""
        self._outbox.pack_all()
        return self._take()

    def _take(self) -> Routed:
        rejections, self._rejections = self._rejections, []
        return Routed(self._outbox.take(), rejections)

    def _route_real(
        self, arrivals: list[InputRecord], watermark_ms: int | None, now_ms: int
    ) -> None:
        if arrivals:
            self._add_real(arrivals, watermark_ms)
        if watermark_ms is not None and watermark_ms >= (self.clock_ms or 0) + TICK_EVERY_MS:
            self._pass_time(watermark_ms, watermark_ms)
            self._tick(watermark_ms, watermark_ms, at_once=False)
            self._emptied_at_ms = now_ms
        elif not 0 <= now_ms - self._emptied_at_ms < _LONGEST_WAIT_MS:
            self._outbox.pack_all()
            self._emptied_at_ms = now_ms
        else:
            self._outbox.pack_urgent()

    def _add_real(self, arrivals: list[InputRecord], watermark_ms: int | None) -> None:
        times_ms = [arrival.order for arrival in arrivals]
        # Only a partition that was unavailable, or a broker's slow clock, is behind the tick.
        if times_ms[0] < (first_ms := (self.clock_ms or 0) + 1):
            times_ms = [max(each, first_ms) for each in times_ms]
        start = 0
        while start < len(arrivals):  # In stretches too short to hold an outage.
            self._pass_time(times_ms[start], watermark_ms)
            stop = bisect_right(times_ms, times_ms[start] + OUTAGE_MS)
            entries = []
            for arrival, received_ms in zip(
                arrivals[start:stop], times_ms[start:stop], strict=True
            ):
                if entry := self._entry(arrival, received_ms):
                    entries.append(entry)
            self._outbox.add(entries, [entry.received_ms for entry in entries])
            self._latest_ms = max(self._latest_ms, times_ms[stop - 1])
            start = stop

    def _pass_time(self, until_ms: int, watermark_ms: int | None) -> None:
        if until_ms - self._latest_ms > OUTAGE_MS:
            if self._latest_ms != _NO_TIME:
                # What fell due before the outage is not excused by it.
                if before_ms := max(min(self._latest_ms, watermark_ms or 0), self.clock_ms or 0):
                    self._tick(before_ms, before_ms, at_once=True)
                metrics.OUTAGES.inc()
                seconds = (until_ms - self._latest_ms) // 1000
                log.warning("Nothing could arrive for a while", extra={"seconds": seconds})
            self._outbox.mark_outage(until_ms)
        self._latest_ms = max(self._latest_ms, until_ms)

    def _route_simulated(self, arrivals: list[InputRecord], now_ms: int, is_behind: bool) -> None:
        tick_ms, tick_wall_ms, latest_ms = None, now_ms, self._latest_ms
        entries, walls_ms = [], []
        for arrival in arrivals:
            if arrival.received_ms is not None and arrival.received_ms > latest_ms:
                latest_ms = arrival.received_ms
            if arrival.is_tick:
                tick_ms, tick_wall_ms = latest_ms, arrival.sent_ms
            elif entry := self._entry(arrival, now_ms if latest_ms == _NO_TIME else latest_ms):
                entries.append(entry)
                walls_ms.append(arrival.sent_ms)
        self._outbox.add(entries, walls_ms)
        self._latest_ms = latest_ms
        # Heartbeats follow ticks, so the last one is repeated while the feed rests.
        if not arrivals and not is_behind and now_ms - self._ticked_at_ms >= TICK_EVERY_MS:
            tick_ms = self.clock_ms
        if tick_ms is None:
            self._outbox.pack_all()
        else:
            self._ticked_at_ms = now_ms
            self._tick(tick_ms, tick_wall_ms, at_once=True)

    def _entry(self, arrival: InputRecord, received_ms: int) -> Entry | None:
        content = arrival.content
        if isinstance(content, Entry):
            content.received_ms = received_ms
            return content
        try:
            entry, reason = _entry_and_reason(arrival, content, received_ms)
        except Exception as error:
            entry, reason = None, f"could not be read ({type(error).__name__})"
        if reason is not None:
            topic, number = arrival.partition
            origin = arrival.label or f"{topic}:{number}:{content.offset}"
            self._rejections.append(rejection(content.value or b"", reason, origin, received_ms))
        if entry:
            entry.origin, entry.offset = arrival.origin, content.offset
        return entry

    def _tick(self, tick_ms: int, wall_ms: int, at_once: bool) -> None:
        self._outbox.tick(tick_ms, wall_ms, at_once)
        self.clock_ms, self.ticked_wall_ms = tick_ms, wall_ms


def _entry_and_reason(
    arrival: InputRecord, record: FetchedRecord, received_ms: int
) -> tuple[Entry | None, str | None]:
    if arrival.problem or record.value is None:
        return None, arrival.problem or "the record has no value"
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
