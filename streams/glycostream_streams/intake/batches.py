"""Opens the record batches that a broker gave for one partition, as `read_committed` sees them.

aiokafka's own loop does the same, but copies each record in Python, at five times the cost.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from aiokafka.errors import CorruptRecordException
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.memory_records import MemoryRecords


class FetchedRecord(Protocol):
    """What intake reads of a record."""

    offset: int
    timestamp: int
    timestamp_type: int
    value: bytes | None
    headers: Sequence[tuple[str, bytes]]


class OpenedBatches(NamedTuple):
    """The records up to `next_offset`. A `failure` names why the batch there cannot be decoded."""

    records: list[FetchedRecord]
    next_offset: int
    failure: str | None = None


def open_batches(data: bytes, offset: int, aborted: Sequence[tuple[int, int]]) -> OpenedBatches:
    """Give the records from `offset` on, without markers and those of aborted transactions.

    `aborted` has the producer and the first offset of each such transaction.
    """
    records: list[FetchedRecord] = []
    to_come = sorted(aborted, key=lambda transaction: -transaction[1]) if aborted else []
    aborting: set[int] = set()
    try:
        batches: Any = MemoryRecords(data)
        while batches.has_next():  # False for a last batch that the size limit has cut short.
            batch = batches.next_batch()
            if not batch.validate_crc():
                raise CorruptRecordException
            while to_come and batch.producer_id is not None and to_come[-1][1] <= batch.base_offset:
                aborting.add(to_come.pop()[0])
            if batch.is_control_batch:
                if aborting and any(ControlRecord.parse(r.key) == ABORT_MARKER for r in batch):
                    aborting.discard(batch.producer_id)
            elif not (aborting and batch.is_transactional and batch.producer_id in aborting):
                found = list(batch)
                if found and found[0].offset < offset:
                    found = [record for record in found if record.offset >= offset]
                records += found
            offset = max(offset, batch.next_offset)
    except Exception as error:  # Each codec raises errors of its own.
        return OpenedBatches(records, offset, type(error).__name__)
    return OpenedBatches(records, offset)
