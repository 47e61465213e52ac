"""Moves a body's anchor, folding the doses before it into the state and the 14-day history."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from glycostream_models.physiology import chain, delivery, depots, doses, food, insulins, storage
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_models.physiology.doses import DOSE_RECORD, LONG_AGO, Log, first_from
from glycostream_models.physiology.gut import MEAL_LASTS_S
from glycostream_models.physiology.jit import compiled, inlined
from glycostream_models.physiology.schedule import lay_out
from glycostream_models.physiology.storage import Header
from glycostream_models.physiology.trajectory import Trajectory


def move_anchor(course: Trajectory, mark: int) -> Iterator[str]:
    """Move the anchor forward to a mark, and name the stored fields that this changes."""
    at = mark * STEP_S
    if course.log or course.schedules or course.history:
        history = course.history_until(at).tobytes()
        if history != course.history:
            yield storage.HISTORY_FIELD
        course.history = history
    course.header = Header(course.header.weight_kg, mark, _state_at(course, mark))
    yield storage.HEADER_FIELD

    if course.log:
        kept, chunks = _without_spent(course.log, at)
        if len(chunks):
            yield from [storage.chunk_field(chunk * CHUNK_S) for chunk in chunks.tolist()]
            course.log = kept.tobytes()
    if superseded := sum(schedule.since <= at for schedule in course.schedules[1:]):
        course.replace_schedules(course.schedules[superseded:])
        yield storage.SCHEDULES_FIELD


def follow_late_depot(course: Trajectory, record: bytes) -> bool:
    """Bring the anchor's state in line with a record added or removed before it, if that counts.

    Only long-acting insulin does. It acts for days, so the doses of the days before an admission
    matter, and so does the retraction of one.
    """
    dose = np.frombuffer(record, DOSE_RECORD)[0]
    if dose["type"] != doses.LONG_ACTING or dose["variant"] == insulins.UNNAMED:
        return False
    weight_kg, anchor, state = course.header
    state = chain.AT_REST if state is None else state
    state = depots.with_slow_depots(state, course.log, anchor * STEP_S)
    course.header = Header(weight_kg, anchor, state)
    course.rewind(LONG_AGO)
    return True


def _state_at(course: Trajectory, mark: int) -> chain.Floats | None:
    at = mark * STEP_S
    has_begun = course.header.state is not None or (
        bool(course.log or course.schedules)
        and delivery.began_before(course.log, lay_out(course.schedules[:1], at, at), at)
    )
    return course.state_at(mark) if has_begun else None


@compiled
def _without_spent(packed: bytes, at: int) -> tuple[NDArray[np.uint8], NDArray[np.int64]]:
    """Give the log less the records that are spent by `at`, and the chunks that held those."""
    log = np.frombuffer(packed, DOSE_RECORD)
    is_spent = np.zeros(len(log), np.bool_)
    _mark_spent(is_spent, log, at)
    kept, chunks = np.empty(len(log), DOSE_RECORD), np.empty(len(log), np.int64)
    kept_count = chunk_count = 0
    for index in range(len(log)):
        if not is_spent[index]:
            kept[kept_count] = log[index]
            kept_count += 1
        elif chunk_count == 0 or chunks[chunk_count - 1] != log[index]["at"] // CHUNK_S:
            chunks[chunk_count] = log[index]["at"] // CHUNK_S
            chunk_count += 1
    return kept[:kept_count].view(np.uint8), chunks[:chunk_count]


@inlined
def _mark_spent(result: NDArray[np.bool_], log: Log, at: int) -> None:
    """For each record before `at`, whether it has no bearing on anything from `at` on."""
    count = first_from(log, at)
    pump = delivery.pump_after(log, count)
    resumed, order_ends_at = False, at
    for index in range(count - 1, -1, -1):
        dose = log[index]
        if dose["type"] == doses.NUTRITION:
            bears = order_ends_at + MEAL_LASTS_S > at
            order_ends_at = dose["at"]
        elif food.is_food(dose):
            bears = doses.ends_at(dose) + MEAL_LASTS_S > at
        elif doses.is_slow_depot(dose):
            # It is in the state already, and stays so that it can be corrected or known again.
            bears = dose["at"] + insulins.LASTS_S[dose["variant"]] > at
        else:
            # The last of each command stays even when over, to overrule an older one that is late.
            bears = (
                delivery.is_setting(pump, index)
                or (dose["type"] == doses.RESUME and not resumed)
                or delivery.infuses_after(log, index, at)
            )
        result[index] = not bears
        resumed |= dose["type"] == doses.RESUME
