"""Tells the sensors in one recording apart, by what its devices read at the same time.

A device's label does not say which sensor it is: a phone and a cloud service upload the same one,
and a label changes with the app. So devices share one trace unless their readings disagree.
"""

from bisect import bisect_left
from collections.abc import Iterable
from itertools import pairwise
from typing import Final

from glycostream.formats.devices import device_key

Point = tuple[float, float]  # Seconds since 1970, and mg/dL.

_MOST_DEVICES: Final = 100  # A column with more labels than this numbers rows, not devices.
_SAME_READING_S: Final = 30
_SAME_READING_MG_DL: Final = 2.0
_LONGEST_STEP_S: Final = 20 * 60
# Between two readings a sensor strays this far from the straight line, in mg/dL and as a share.
_BETWEEN_READINGS: Final = (4.0, 0.05)
_FAR_APART: Final = (20.0, 0.2)


def sensor_ids(readings: Iterable[tuple[str, Point]]) -> dict[str, str]:
    """Give the `sensor_id` for each device's label, or nothing if all are one sensor."""
    by_device: dict[str, list[Point]] = {}
    for device, point in readings:
        by_device.setdefault(device, []).append(point)
    if not 1 < len(by_device) <= _MOST_DEVICES:
        return {}
    traces: dict[str, list[Point]] = {}
    ids = {}
    for device in sorted(by_device, key=lambda each: (min(by_device[each]), each)):
        points = sorted(by_device[device])
        ids[device] = sensor_id = _sensor_of(points, traces) or device_key(device)
        traces[sensor_id] = sorted(traces.get(sensor_id, []) + points)
    return ids if len(traces) > 1 else {}


def _sensor_of(points: list[Point], traces: dict[str, list[Point]]) -> str | None:
    """Choose the trace that these readings repeat, or else the latest that does not differ."""
    candidates = []
    for sensor_id, trace in traces.items():
        pairs = _pairs(points, trace) or _pairs(trace, points)
        if not _disagree(pairs):
            candidates.append((len(pairs), trace[-1][0], sensor_id))
    return max(candidates)[2] if candidates else None


def _pairs(points: list[Point], trace: list[Point]) -> list[tuple[float, float, float]]:
    """Give each reading with the trace's value at its time, and how far one sensor's may differ."""
    pairs = []
    for at, mg_dl in points:
        place = bisect_left(trace, (at - _SAME_READING_S, 0))
        if place == len(trace):
            break
        (before_at, before), (after_at, after) = trace[max(place - 1, 0)], trace[place]
        if after_at - at <= _SAME_READING_S:
            pairs.append((mg_dl, after, _SAME_READING_MG_DL))
        elif place and max(at - before_at, after_at - at) <= _LONGEST_STEP_S:
            between = before + (after - before) * (at - before_at) / (after_at - before_at)
            pairs.append((mg_dl, between, _margin(between, _BETWEEN_READINGS)))
    return pairs


def _disagree(pairs: list[tuple[float, float, float]]) -> bool:
    """Whether most readings differ, or two in a row differ so much that one could hide a low."""
    differing = sum(abs(ours - theirs) > margin for ours, theirs, margin in pairs)
    far = [abs(ours - theirs) > _margin(theirs, _FAR_APART) for ours, theirs, _ in pairs]
    return differing > len(pairs) / 2 or any(map(all, pairwise(far)))


def _margin(mg_dl: float, limits: tuple[float, float]) -> float:
    return max(limits[0], limits[1] * mg_dl)
