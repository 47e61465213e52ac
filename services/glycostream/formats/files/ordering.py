"""Sorts any number of rows by arrival in bounded memory."""

import heapq
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import islice
from operator import attrgetter
from typing import IO, Final

import msgspec

from glycostream.formats.files.rows import Row

_RUN_ROWS: Final = 20_000
_RUN_BYTES: Final = 8 << 20
_BLOCK_ROWS: Final = 64

_ARRIVAL: Final = attrgetter("received_ms")
_BLOCK: Final = msgspec.msgpack.Decoder(list[Row])


def in_arrival_order(rows: Iterable[Row]) -> Iterator[Row]:
    """Sort by `received_ms`, keeping the order of rows that arrive together.

    All input is read before the first row comes out. Sorted runs go to one unnamed temporary file,
    and input that is already in order makes a single run however long it is.
    """
    source = iter(rows)
    batch, more = _next_batch(source)
    if not more:
        yield from batch
        return
    with ExitStack() as stack:
        spill = stack.enter_context(tempfile.TemporaryFile())
        starts: list[int] = []
        newest_ms = 0
        while batch:
            if not starts or batch[0].received_ms < newest_ms:
                starts.append(spill.tell())
            newest_ms = batch[-1].received_ms
            _write(spill, batch)
            batch, _ = _next_batch(source)
        ends = [*starts[1:], spill.tell()]
        runs = [_read(spill, start, end) for start, end in zip(starts, ends, strict=True)]
        yield from heapq.merge(*runs, key=_ARRIVAL)


def _next_batch(source: Iterator[Row]) -> tuple[list[Row], bool]:
    batch, size = [], 0
    for row in islice(source, _RUN_ROWS):
        batch.append(row)
        size += len(row.payload)
        if size >= _RUN_BYTES:
            break
    batch.sort(key=_ARRIVAL)
    return batch, len(batch) == _RUN_ROWS or size >= _RUN_BYTES


def _write(spill: IO[bytes], batch: list[Row]) -> None:
    for first in range(0, len(batch), _BLOCK_ROWS):
        block = msgspec.msgpack.encode(batch[first : first + _BLOCK_ROWS])
        spill.write(len(block).to_bytes(4) + block)


def _read(spill: IO[bytes], position: int, end: int) -> Iterator[Row]:
    while position < end:
        spill.seek(position)
        size = int.from_bytes(spill.read(4))
        position += 4 + size
        yield from _BLOCK.decode(spill.read(size))
