"""The kernel of the last pass: it skips the readings that no alert rule needs to hear."""

from typing import Any, Final

from glycostream_models.physiology.jit import compiled, inlined
from glycostream_streams.engine.bulk.layout import NO_ROW, Records
from glycostream_streams.engine.trace import UNBROKEN_GAP_S
from glycostream_streams.engine.watch import SILENCE_S

_SILENCE_S: Final = SILENCE_S[False], SILENCE_S[True]


@compiled
def skip_quiet(live: Records, start: int, end: int, watches: Records, last_heard: Records) -> int:
    """Give the first of these readings that the rules must hear, or `end`."""
    for index in range(start, end):
        reading = live[index]
        row = reading["row"]
        if row != NO_ROW:
            watch = watches[row]
            at = min(reading["at_ms"], reading["received_ms"]) // 1000
            silent_at = at + _SILENCE_S[int(reading["slow_sensor"])]
            # The engine wakes a patient at the `silent_at` it knows, which must not come sooner.
            if silent_at < watch["silent_at"] or not _is_quiet(reading, watch):
                return index
            watch["silent_at"], watch["is_changed"] = silent_at, True
            last_heard[row] = reading
    return end


@inlined
def _is_quiet(reading: Any, watch: Any) -> bool:
    return bool(
        watch["lowest_mg_dl"] <= reading["mg_dl"] <= watch["highest_mg_dl"]
        and not reading["warning_score"] >= watch["score_under"]
        and reading["received_ms"] // 1000 < min(watch["until"], watch["silent_at"])
        and reading["gap_s"] <= UNBROKEN_GAP_S
        and reading["sensor"] == watch["sensor"]
        and reading["in_mmol"] == watch["in_mmol"]
        and not (reading["flat"] or reading["frozen"])
    )
