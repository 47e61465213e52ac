"""The kernel of the first pass: from events to windows, dose logs, ODE states and model inputs."""

from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.features import fill_served_row
from glycostream_models.interface import HISTORY_SLOT_S
from glycostream_models.physiology import outlook, rows
from glycostream_models.physiology.buffers import as_bytes
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.doses import RECORD_BYTES
from glycostream_models.physiology.jit import compiled, expanded, inlined
from glycostream_schemas.parsing import MAX_AHEAD_S
from glycostream_schemas.units import SENSOR_MAX_MG_DL
from glycostream_streams.engine import sensor, trace, window
from glycostream_streams.engine.bulk.layout import EVENT, NO_ROW, RATE, Records, RowArrays

Floats = NDArray[np.float32]

NEXT_EVENT, LIVE_COUNT = range(2)  # The places in `progress`.
_EVENT_BYTES: Final = EVENT.itemsize

_masks_until: Final = inlined(sensor.masks_until)
_history_steps: Final = inlined(window.history_steps)


@compiled
def take_ordinary(
    events: Records,
    progress: NDArray[np.int64],
    charts: Records,
    bodies: Records,
    usual_doses: NDArray[np.float64],
    arrays: list[RowArrays],
    live: Records,
    effects: Floats,
    inputs: Floats,
) -> None:
    """Take events in order, up to the first that is not ordinary, which changes nothing.

    Each reading fills the next row of `live` and, if `inputs` has columns, of the other two.
    """
    has_model, packed = inputs.shape[1] > 0, events.view(np.uint8)
    for index in range(progress[NEXT_EVENT], len(events)):
        event = events[index]
        row, at, now = event["row"], event["at_ms"] // 1000, event["received_ms"] // 1000
        if row == NO_ROW:
            return
        chart, body = charts[row], bodies[row]
        is_in_span = chart["earliest_at"] <= at <= now + MAX_AHEAD_S
        if event["received_ms"] > chart["until_ms"] or not is_in_span:
            return
        own, count, is_rate = arrays[row], progress[LIVE_COUNT], event["kind"] == RATE
        if is_rate:
            record = packed[index * _EVENT_BYTES :][:RECORD_BYTES]
            if event["amount"] > chart["largest_rate"] or not rows.add_rate(body, own.log, record):
                return
        elif not _is_next(chart, own, event, at) or (
            has_model and not rows.can_advance(body, at // STEP_S)
        ):
            return
        else:
            _add_reading(chart, own, event, at, now, live[count])
            progress[LIVE_COUNT] = count + 1
        chart["last_event_at"], chart["is_changed"] = max(chart["last_event_at"], now), True
        # Before the models' part: should that fail, the rules still hear the reading.
        progress[NEXT_EVENT] = index + 1
        if has_model and not is_rate:
            log = own.log[: body["log_bytes"]]
            _fill_physiology(body, own, log, at, live[count], effects[count])
            fill_served_row(
                inputs[count], own.readings[: chart["readings"]], own.history,
                chart["history_start"], at, at + chart["utc_offset_s"], log, own.plan,
                chart["weight_kg"], body["weight_kg"], usual_doses[row],
            )  # fmt: skip


@inlined
def _is_next(chart: Any, own: RowArrays, event: Any, at: int) -> bool:
    """Whether a reading is the sensor's newest, corrects none, and has room in the window."""
    if event["key"]:
        if chart["has_retractions"]:
            return False
        for index in range(chart["readings"]):
            if own.readings[index]["key"] == event["key"]:
                return False
    return bool(
        event["sensor_name"] == chart["sensor_name"]
        and at > chart["reading_after"]
        and 0 < event["amount"] <= SENSOR_MAX_MG_DL
        and chart["readings"] < len(own.readings)
        and (at - chart["history_start"]) // HISTORY_SLOT_S < len(own.history)
    )


@expanded
def _add_reading(chart: Any, own: RowArrays, event: Any, at: int, now: int, live: Any) -> None:
    stored, mg_dl = own.writable_readings[chart["readings"]], event["amount"]
    stored["at"], stored["mg_dl"], stored["key"] = at, mg_dl, event["key"]
    slot, steps = (at - chart["history_start"]) // HISTORY_SLOT_S, _history_steps(mg_dl)
    if not 0 < own.history[slot] <= steps:
        own.history[slot] = steps

    live["row"], live["key"], live["sensor"] = event["row"], event["key"], chart["sensor"]
    live["at_ms"], live["received_ms"] = event["at_ms"], event["received_ms"]
    live["mg_dl"], live["in_mmol"], live["warning_score"] = mg_dl, event["in_mmol"], np.nan
    live["gap_s"], live["site_defaults"] = min(at, now) - chart["heard_at"], chart["site_defaults"]

    chart["readings"] += 1
    chart["reading_after"], chart["in_mmol"] = at + window.ECHO_S, event["in_mmol"]
    chart["newest_at"] = max(chart["newest_at"], _masks_until(at, now))
    chart["heard_at"], chart["read_at"] = min(at, now), now
    (
        live["trend_mg_dl_min"], live["slow_sensor"], live["flat"], live["frozen"],
        live["like_compression"],
    ) = trace.describe(own.readings[: chart["readings"]], at)  # fmt: skip


@expanded
def _fill_physiology(
    body: Any, own: RowArrays, log: rows.Bytes, at: int, live: Any, effects: Floats
) -> None:
    mark, on_board = at // STEP_S, (np.nan, np.nan)
    if not body["is_empty"]:
        rows.advance(body, log, own.plan, own.states, own.effects, mark)
        on_board = outlook.on_board(as_bytes(log), body["weight_kg"], at, body["is_scheduled"])
    live["insulin_on_board_u"], live["carbs_on_board_g"] = on_board
    for column in range(len(effects)):
        effects[column] = (
            np.nan if body["is_empty"] else own.effects[mark % len(own.effects), column]
        )
