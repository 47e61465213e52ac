"""Decides when a partition's entries and ticks go out, and packs them into timeline records.

Every record costs intake a send and a worker a fetch, so whatever is in no hurry shares a record.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Final

from glycostream_streams import timeline
from glycostream_streams.intake import metrics
from glycostream_streams.timeline import Entry, Record, partition_for

# The contract lets no patient's and no site's low limit be higher.
HIGHEST_LOW_LIMIT_MG_DL: Final = 150.0

_RATES: Final = ("basal", "temp_basal")
_RECORD_ENTRIES: Final = 500
_RECORD_BYTES: Final = 256 * 1024


class TimelineOutbox:
    """Entries leave in the order in which they came, and a tick never before one of them."""

    def __init__(self, partitions: int) -> None:
        self._partitions = partitions
        self._entries: dict[int, list[Entry]] = {}
        self._walls_ms: dict[int, int] = {}  # Of each partition's first entry.
        self._urgent: set[int] = set()  # These hold an entry that may not wait.
        self._busy: set[int] = set()  # These had such an entry since the last tick.
        self._owed_ms: dict[int, int] = {}  # The tick that goes with a partition's next record.
        self._records: dict[int, list[bytes]] = defaultdict(list)

    def add(self, entries: list[Entry], walls_ms: list[int]) -> None:
        """Hold entries, each with the real time that it stands for."""
        held, urgent, partitions = self._entries, self._urgent, self._partitions
        for entry, wall_ms in zip(entries, walls_ms, strict=True):
            partition = partition_for(entry.patient_id, partitions)
            if partition in held:
                held[partition].append(entry)
            else:
                held[partition], self._walls_ms[partition] = [entry], wall_ms
            if partition not in urgent and not _may_wait(entry):
                urgent.add(partition)

    def pack_urgent(self) -> None:
        """Pack the entries that may not wait, with those before them."""
        if self._urgent:
            self._busy |= self._urgent
            self._pack(list(self._urgent))

    def pack_all(self) -> None:
        """Pack every entry."""
        self._pack(list(self._entries))

    def tick(self, tick_ms: int, wall_ms: int, at_once: bool) -> None:
        """Pack every entry, and then the tick.

        Unless `at_once`, a busy partition gets it with its next entry. If none comes, that
        partition is no longer busy at the next tick, so it never misses two in a row.
        """
        self._owed_ms = dict.fromkeys(range(self._partitions), tick_ms)
        later = set() if at_once else self._busy - self._entries.keys()
        self._busy = set() if at_once else set(self._urgent)
        self._pack([each for each in range(self._partitions) if each not in later], wall_ms)

    def mark_outage(self, end_ms: int) -> None:
        """Tell every partition, after its entries, that nothing could arrive up to this time."""
        self.pack_all()
        mark = timeline.encode(Record([], None, end_ms, outage_end_ms=end_ms))
        for partition in range(self._partitions):
            self._records[partition].append(mark)

    def take(self) -> dict[int, list[bytes]]:
        """Remove the packed records, by partition."""
        records, self._records = self._records, defaultdict(list)
        return records

    def _pack(self, partitions: Iterable[int], tick_wall_ms: int = 0) -> None:
        count = 0
        for partition in partitions:
            entries = self._entries.pop(partition, [])
            wall_ms = self._walls_ms.pop(partition, tick_wall_ms)
            self._records[partition] += _packed(
                entries, self._owed_ms.pop(partition, None), wall_ms
            )
            count += len(entries)
        self._urgent.clear()
        if count:
            metrics.EVENTS.inc(count)


def _may_wait(entry: Entry) -> bool:
    """Only a basal rate may wait, or a reading that is low for nobody."""
    if entry.type == "glucose":
        return (entry.mg_dl or 0) > HIGHEST_LOW_LIMIT_MG_DL
    return entry.type in _RATES


def _packed(entries: list[Entry], tick_ms: int | None, wall_ms: int) -> list[bytes]:
    if len(entries) <= _RECORD_ENTRIES:
        data = timeline.encode(Record(entries, tick_ms, wall_ms))
        if len(data) <= _RECORD_BYTES or len(entries) == 1:
            return [data]
    half = len(entries) // 2
    return _packed(entries[:half], None, wall_ms) + _packed(entries[half:], tick_ms, wall_ms)
