"""A body as a row of an array, for compiled code that takes many patients in one call.

`Body.as_row` fills the row for a span of time, and `Body.follow_row` takes back what has changed.
"""

from typing import Any, Final, NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import doses, kernel, ordering
from glycostream_models.physiology.buffers import as_bytes
from glycostream_models.physiology.chain import STEP_S, Floats
from glycostream_models.physiology.doses import DOSE_RECORD, NEVER, RECORD_BYTES
from glycostream_models.physiology.jit import expanded, inlined
from glycostream_models.physiology.kernel import Effects

Bytes = NDArray[np.uint8]

BODY_ROW: Final = np.dtype(
    [
        ("weight_kg", "f8"),
        ("anchor_at", "i8"),  # As `kernel.run` takes it.
        ("first_mark", "i8"),  # No run may start before it: the anchor, or where the plan begins.
        ("is_empty", "?"),
        ("is_scheduled", "?"),
        # Compiled code changes the rest.
        ("head", "i8"),
        ("states_from", "i8"),
        ("effects_from", "i8"),
        ("log_bytes", "i8"),
        ("added_from", "i8"),  # The times of the first and last record that it has added.
        ("added_until", "i8"),
    ],
    align=True,
)


class BodyRow(NamedTuple):
    """A BODY_ROW's values, and the arrays that go with it. The rings are the body's own."""

    values: tuple[float | bool, ...]
    log: Bytes  # A copy, with room to spare.
    plan: Bytes
    states: Floats
    effects: Effects


@inlined
def can_advance(body: Any, mark: int) -> bool:
    """Whether the effects at a mark follow from the rings, with no run from the anchor."""
    is_kept = body["head"] >= max(body["states_from"], body["first_mark"])
    return body["is_empty"] or (is_kept and mark >= max(body["effects_from"], body["first_mark"]))


@expanded
def advance(body: Any, log: Bytes, plan: Bytes, states: Floats, ring: Effects, mark: int) -> None:
    """Bring the rings up to a mark for which `can_advance` holds."""
    if mark > body["head"]:
        weight_kg, anchor_at, head = body["weight_kg"], body["anchor_at"], body["head"]
        packed, packed_plan = as_bytes(log), as_bytes(plan)
        kernel.run(packed, packed_plan, weight_kg, anchor_at, states, head, mark, ring, NEVER, True)
        body["head"] = mark
        body["states_from"] = max(body["states_from"], mark - len(states) + 1)
        body["effects_from"] = max(body["effects_from"], mark - len(ring) + 1)


@expanded
def add_rate(body: Any, room: Bytes, record: Bytes) -> bool:
    """Log a basal or temporary basal. False, with no change, for a copy or for want of room."""
    size, dose = body["log_bytes"], np.frombuffer(record, DOSE_RECORD)[0]
    place, same_key, twin = ordering.locate(as_bytes(room[:size]), as_bytes(record))
    if same_key >= 0 or twin >= 0 or size + RECORD_BYTES > len(room):
        return False
    for offset in range(size - 1, place - 1, -1):
        room[offset + RECORD_BYTES] = room[offset]
    for offset in range(RECORD_BYTES):
        room[place + offset] = record[offset]
    at = dose["at"]
    body["log_bytes"] = size + RECORD_BYTES
    body["added_from"] = min(body["added_from"], at)
    body["added_until"] = max(body["added_until"], at)
    # A mark shows the moment before the doses stamped on it, except for a steady start.
    body["head"] = min(body["head"], (at - (dose["type"] == doses.BASAL)) // STEP_S)
    return True
