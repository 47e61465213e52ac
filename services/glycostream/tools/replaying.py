"""Replays rows from files through the engine and writes the output files."""

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from operator import attrgetter
from pathlib import Path
from typing import IO, Final

from glycostream.formats.files import Row
from glycostream_schemas import topics
from glycostream_streams import replay
from glycostream_streams.engine import Engine, Output
from glycostream_streams.engine.outputs import UncoveredCause
from glycostream_streams.intake.fast_decoder import plain_entry
from glycostream_streams.intake.validation import validate
from glycostream_streams.rejections import rejection
from glycostream_streams.timeline import Entry

PHYSIOLOGY_FILE: Final = "physiology.jsonl"
_FILE_ORDER: Final = attrgetter("at_ms", "patient_id")


@dataclass
class ReplayCounts:
    """What a replay took and wrote."""

    events: int = 0
    rejected: int = 0
    taken_in_part: int = 0  # Admissions that lost a field.
    records: Counter[str] = field(default_factory=Counter)  # By file name.
    errors: Counter[str] = field(default_factory=Counter)
    uncovered: Counter[UncoveredCause] = field(default_factory=Counter)  # Readings, by cause.


def replay_to_folder(
    rows: Iterable[Row], engine: Engine, folder: Path, until_ms: int | None, physiology: bool
) -> ReplayCounts:
    """Replay rows, given in arrival order, into one file for each output topic."""
    tally = ReplayCounts()
    names = [*topics.OUTPUT_FILES.values(), *([PHYSIOLOGY_FILE] if physiology else [])]
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        files = {name: stack.enter_context((folder / name).open("wb")) for name in names}

        def write(name: str, records: list[Output]) -> None:
            if records:
                files[name].write(b"\n".join([r.payload for r in sorted(records, key=_FILE_ORDER)]))
                files[name].write(b"\n")
                tally.records[name] += len(records)

        entries = _entries(rows, until_ms, files[topics.OUTPUT_FILES[topics.REJECTED]], tally)
        for outputs in replay.run(entries, engine, until_ms):
            for topic, records in outputs.by_topic().items():
                write(topics.OUTPUT_FILES[topic], records)
            write(PHYSIOLOGY_FILE, outputs.physiology)
            tally.errors.update(outputs.errors)
            tally.uncovered.update(outputs.uncovered)
    return tally


def _entries(
    rows: Iterable[Row], until_ms: int | None, rejected: IO[bytes], tally: ReplayCounts
) -> Iterator[Entry]:
    for row in rows:
        if until_ms is not None and row.received_ms > until_ms:
            return
        if row.problem is None and (plain := plain_entry(row.payload, row.received_ms)):
            tally.events += 1
            yield plain
            continue
        entry, reason, event, _ = validate(row.payload, row.received_ms, row.problem)
        if reason is not None:
            record = rejection(row.payload, reason, row.origin, row.received_ms)
            rejected.write(record.model_dump_json().encode() + b"\n")
            tally.records[topics.OUTPUT_FILES[topics.REJECTED]] += 1
        if event is None:
            tally.rejected += 1
        else:
            tally.events += 1
            tally.taken_in_part += reason is not None
        if entry is not None:
            yield entry
