"""Runs the first pass's kernel over a batch, and hands back each entry that it does not take."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from glycostream_streams.engine.bulk.charting import LIVE_COUNT, NEXT_EVENT, take_ordinary
from glycostream_streams.engine.bulk.layout import NO_ROW, OTHER, Records
from glycostream_streams.engine.bulk.table import PatientTable
from glycostream_streams.engine.forecasts import LiveReadings
from glycostream_streams.engine.outputs import Outputs
from glycostream_streams.timeline import Entry


def unusual_entries(
    entries: Sequence[Entry],
    table: PatientTable,
    live: LiveReadings,
    row_for: Callable[[Entry], int],
    outputs: Outputs,
) -> Iterator[Entry]:
    """Take the ordinary entries, and yield the others in their turn.

    `row_for` gives a row that holds for an entry, or NO_ROW.
    """
    events, index = table.events_for(entries), 0
    rows, kinds = events["row"], events["kind"].tolist()
    while index < len(entries):
        start = index
        try:
            if kinds[index] != OTHER and not table.has_failed:
                rows[index] = row = row_for(entries[index])
                if row != NO_ROW:
                    index = _run(entries, events, index, table, live, outputs)
        except Exception as error:
            outputs.note_error("filling a patient's row", error)
        if index == start:
            yield entries[index]
            index += 1


def _run(
    entries: Sequence[Entry],
    events: Records,
    start: int,
    table: PatientTable,
    live: LiveReadings,
    outputs: Outputs,
) -> int:
    progress = np.array([start, len(live.patient_ids)])
    try:
        take_ordinary(
            events, progress, table.charts, table.bodies, table.usual_doses, table.arrays,
            live.records, live.effects, live.inputs,
        )  # fmt: skip
    except Exception as error:
        outputs.note_error("taking events in bulk", error)
        table.has_failed = True
    end = int(progress[NEXT_EVENT])
    live.patient_ids += [each.patient_id for each in entries[start:end] if each.type == "glucose"]
    if table.has_failed and end > start and entries[end - 1].type == "glucose":
        live.without_inputs = int(progress[LIVE_COUNT]) - 1
    return end
