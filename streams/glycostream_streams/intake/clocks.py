"""The two clocks: when a record arrived, which records may go, and how far time has come."""

import time
from collections.abc import Sequence
from typing import Final, Protocol

from glycostream_streams.intake.batches import FetchedRecord
from glycostream_streams.intake.partition import InputPartition, InputRecord

# What the simulated feed puts on its records. Numbers are in decimal.
SEQUENCE_HEADER: Final = "glycostream-sequence"
ARRIVAL_HEADER: Final = "glycostream-arrival"
TICK_HEADER: Final = "glycostream-tick"
ORIGIN_HEADER: Final = "glycostream-origin"
PROBLEM_HEADER: Final = "glycostream-problem"

_LOG_APPEND_TIME: Final = 1
# A partition that was empty this recently holds nothing back. It is longer than it takes to give
# a partition up as unavailable, so on a ward that is keeping up no event ever waits.
_RECENTLY_MS: Final = 5000
# A record is stamped before it is replicated and can be read, and by another machine's clock.
_TICK_MARGIN_MS: Final = 1000
# The years 1 to 9999. De-identified records are dated before 1970, so times can be negative.
DATES_MS: Final = range(-62_135_596_800_000, 253_402_300_800_000)


def now_ms() -> int:
    """The real time."""
    return time.time_ns() // 1_000_000


class Clock(Protocol):
    """How records are put in order."""

    is_simulated: bool

    def stamp(
        self, source: InputPartition, records: list[FetchedRecord], now_ms: int
    ) -> list[InputRecord]:
        """Give each record its arrival and its order, and move the source's `last_order` on."""

    def bound(self, sources: Sequence[InputPartition]) -> int:
        """Give the highest order that may be routed."""

    def watermark_ms(self, sources: Sequence[InputPartition]) -> int | None:
        """Give the time up to which all is routed once that bound is, if the sources tell."""


class RealClock:
    """Arrival is when the broker appended a record, so a backlog replays as it happened."""

    is_simulated = False

    def stamp(
        self, source: InputPartition, records: list[FetchedRecord], now_ms: int
    ) -> list[InputRecord]:
        arrivals, order, origin, partition = [], source.last_order, source.origin, source.partition
        for record in records:
            # A producer's own timestamp is not to be trusted, nor a broker's from the future.
            at_ms = record.timestamp if record.timestamp_type == _LOG_APPEND_TIME else now_ms
            if at_ms > order:
                order = at_ms if at_ms < now_ms else max(order, now_ms)
            arrivals.append(InputRecord(order, order, origin, record, partition))
        source.last_order = order
        return arrivals

    def bound(self, sources: Sequence[InputPartition]) -> int:
        return min(
            (
                max(source.last_order, source.read_until_ms)
                + (0 if source.is_behind else _RECENTLY_MS)
                for source in sources
                if not source.is_unavailable
            ),
            default=0,
        )

    def watermark_ms(self, sources: Sequence[InputPartition]) -> int | None:
        complete_ms = min(
            (
                max(each.last_order, each.read_until_ms)
                for each in sources
                if not each.is_unavailable
            ),
            default=0,
        )
        return complete_ms - _TICK_MARGIN_MS if complete_ms else None


class SimulatedClock:
    """Arrival and order are the feed's. Its ticks, on every partition, let the merge advance."""

    is_simulated = True

    def stamp(
        self, source: InputPartition, records: list[FetchedRecord], now_ms: int
    ) -> list[InputRecord]:
        arrivals, order, origin, partition = [], source.last_order, source.origin, source.partition
        first_ms, end_ms = DATES_MS.start, DATES_MS.stop
        for record in records:
            headers = dict(record.headers)
            if (sent_ms := record.timestamp) > now_ms:
                sent_ms = now_ms
            try:
                sequence, received_ms = int(headers[SEQUENCE_HEADER]), int(headers[ARRIVAL_HEADER])
            except (KeyError, TypeError, ValueError):
                sequence, received_ms = 0, end_ms
            if not first_ms <= received_ms < end_ms:
                # Another producer's record goes as soon as the one before it has.
                arrivals.append(InputRecord(order, None, origin, record, partition, sent_ms))
                continue
            if sequence > order:
                order = sequence
            arrival = InputRecord(order, received_ms, origin, record, partition, sent_ms)
            arrivals.append(arrival)
            if len(headers) > 2:
                arrival.problem = _text(headers.get(PROBLEM_HEADER))
                arrival.label = _text(headers.get(ORIGIN_HEADER))
                arrival.is_tick = TICK_HEADER in headers
        source.last_order = order
        return arrivals

    def bound(self, sources: Sequence[InputPartition]) -> int:
        return min(source.last_order for source in sources)

    def watermark_ms(self, sources: Sequence[InputPartition]) -> int | None:
        return None


def _text(header: bytes | None) -> str | None:
    return header.decode(errors="replace") if header else None
