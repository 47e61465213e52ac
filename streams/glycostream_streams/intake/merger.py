"""Puts the records of all input partitions in their order of arrival."""

from collections.abc import Sequence

from glycostream_streams.intake.clocks import Clock
from glycostream_streams.intake.partition import ORDER, InputPartition, InputRecord


class Merger:
    """While every partition keeps up, a record goes without a look at the other partitions."""

    def __init__(self, clock: Clock, sources: Sequence[InputPartition]) -> None:
        self.watermark_ms: int | None = None  # All up to this time has been released.
        self.is_behind = True  # A broker holds more.
        self._clock = clock
        self._sources = sources
        self._bound = 0
        self._is_holding = False

    def release(self, with_news: list[InputPartition], has_looked: bool) -> list[InputRecord]:
        """Take, in order, the records that nothing still unread can precede.

        `has_looked` says that partitions without news may have made progress too.
        """
        needs_all = (
            has_looked
            or self.is_behind
            or self._is_holding
            or any(each.is_behind or each.last_order > self._bound for each in with_news)
        )
        if needs_all:
            self._bound = self._clock.bound(self._sources)
            self.watermark_ms = self._clock.watermark_ms(self._sources)
            self.is_behind = any(source.is_behind for source in self._sources)
        arrivals: list[InputRecord] = []
        self._is_holding = False
        for source in self._sources if needs_all else with_news:
            if source.buffer:
                arrivals += source.take(self._bound)
                self._is_holding |= bool(source.buffer)
        arrivals.sort(key=ORDER)
        return arrivals
