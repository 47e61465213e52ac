"""Which charts the kernel may work on, and how one is copied to its row and back."""

from datetime import datetime
from functools import lru_cache
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from glycostream_models.physiology.chunks import CHUNK_S
from glycostream_models.physiology.food import has_absence
from glycostream_models.physiology.rows import BodyRow
from glycostream_schemas.parsing import MAX_AHEAD_S
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.dosing.therapy import NO_THERAPY
from glycostream_streams.engine.patient import MonitoredPatient
from glycostream_streams.engine.sensor import LIVE_S
from glycostream_streams.engine.times import LONG_AGO
from glycostream_streams.engine.window import ECHO_S, KEPT_S


class ChartRow(NamedTuple):
    """A CHART_ROW's values, and the body's."""

    values: tuple[float | bool, ...]
    body: BodyRow


def has_one_sensor(chart: Chart) -> bool:
    """Whether the patient is monitored by one sensor that has read, and whose clock is right."""
    sensor, *others = chart.sensors.all
    is_reading = sensor.window.last_at != LONG_AGO and not sensor.is_stopped
    return is_reading and not (others or sensor.state.clock or chart.profile.discharged)


def as_row(patient: MonitoredPatient) -> ChartRow | None:
    """Give a row that holds until the night or the window's next move; None if none would."""
    chart = patient.chart
    moves_at = chart.start + KEPT_S + CHUNK_S
    earliest, latest = moves_at - CHUNK_S - LIVE_S, moves_at + MAX_AHEAD_S
    offset_s = _steady_offset_s(chart.zone, earliest, latest)
    if offset_s is None or not (body := chart.body.as_row(earliest, latest)):
        return None
    state, window = chart.sensors.all[0].state, chart.sensors.all[0].window
    values = (
        min(1000 * patient.night_due, 1000 * moves_at - 1),
        earliest,
        offset_s,
        window.history_start,
        chart.weight_kg or 0.0,
        chart.body.usual.largest_rate if _has_nothing_to_review(chart) else -1.0,
        state.name,
        state.number,
        bool(chart.retracted),
        not chart.profile.admitted,
        False,
        state.in_mmol,
        max(window.last_at + ECHO_S, state.newest_at - 1, chart.blood.follows_until),
        len(window.readings),
        state.newest_at,
        state.heard_at,
        chart.read_at,
        patient.last_event_at,
    )
    return ChartRow(values, body)


def follow_row(patient: MonitoredPatient, values: Any) -> None:
    """Take what the kernel has changed in a CHART_ROW."""
    chart = patient.chart
    sensor = chart.sensors.all[0]
    state = sensor.state
    state.in_mmol, _, count, state.newest_at, state.heard_at = values[-7:-2]
    chart.read_at, patient.last_event_at = values[-2:]
    sensor.window.grow_to(count)


def _has_nothing_to_review(chart: Chart) -> bool:
    """Whether a usual rate can neither raise nor change a finding of the checks of doses."""
    body = chart.body
    is_plain = chart.therapy == NO_THERAPY and not (chart.retracted or body.is_empty)
    return is_plain and not has_absence(body.log)


@lru_cache(maxsize=1024)
def _steady_offset_s(zone: ZoneInfo, earliest: int, latest: int) -> int | None:
    first, last = (datetime.fromtimestamp(at, zone).utcoffset() for at in (earliest, latest))
    return int(first.total_seconds()) if first is not None and first == last else None
