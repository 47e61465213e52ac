"""Runs the engine over recorded entries, with a clock that follows their arrivals."""

from collections.abc import Iterable, Iterator
from typing import Final

from glycostream_streams.engine import Engine, Outputs
from glycostream_streams.timeline import Entry

# Both bound the outputs held at once: a silent patient's alert can repeat for months.
BATCH_ENTRIES: Final = 2048
BATCH_SPAN_MS: Final = 24 * 3600 * 1000


def run(entries: Iterable[Entry], engine: Engine, until_ms: int | None = None) -> Iterator[Outputs]:
    """Feed entries, given in arrival order. The clock stops at the last, or at `until_ms`."""
    batch: list[Entry] = []
    for entry in entries:
        if until_ms is not None and entry.received_ms > until_ms:
            break
        if batch and entry.received_ms != batch[-1].received_ms and _is_full(batch, entry):
            yield from _apply(engine, batch, entry.received_ms - 1)
            batch = []
        batch.append(entry)
        if len(batch) == 8 * BATCH_ENTRIES:  # All arrived in one instant, so the clock must wait.
            yield engine.apply(batch[:-1])
            batch = batch[-1:]
    if batch:
        yield from _apply(engine, batch, batch[-1].received_ms if until_ms is None else until_ms)


def _is_full(batch: list[Entry], next_entry: Entry) -> bool:
    span_ms = next_entry.received_ms - batch[0].received_ms
    return len(batch) >= BATCH_ENTRIES or span_ms > BATCH_SPAN_MS


def _apply(engine: Engine, batch: list[Entry], clock_ms: int) -> Iterator[Outputs]:
    yield engine.apply(batch, min(clock_ms, batch[-1].received_ms + BATCH_SPAN_MS))
    while engine.clock_ms < clock_ms:
        step_ms = max(engine.clock_ms + BATCH_SPAN_MS, engine.next_due_ms)
        yield engine.apply([], min(clock_ms, step_ms))
