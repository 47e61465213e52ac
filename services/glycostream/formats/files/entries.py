"""A recording's events before validation: gives each its sensor, and drops the repeats."""

from collections.abc import Iterator
from datetime import datetime
from operator import itemgetter
from typing import Any, Final, NamedTuple

from glycostream.formats.files.origin import Origin
from glycostream.formats.files.sensors import Point, sensor_ids
from glycostream_schemas import units

REPEAT: Final = "repeats an earlier row"
AMOUNT_FIELDS: Final = {"bolus": "units", "long_acting": "units", "meal": "carbs_g"}

_LOW_MG_DL: Final = 70
_FAR_APART_MG_DL: Final = 20
_OFF_SCALE: Final = {"LOW": units.SENSOR_LOW_MG_DL, "HIGH": units.SENSOR_HIGH_MG_DL}


class ParsedEvent(NamedTuple):
    """An event without its patient and time, and the row that it came from."""

    at: datetime
    fields: dict[str, Any]
    origin: Origin
    line: int
    device: str = ""  # The file's label for what took or uploaded a reading.


def with_sensor_ids(entries: list[ParsedEvent]) -> list[ParsedEvent]:
    """Name each reading's sensor, if the recording has several that read at the same time."""
    if not any(entry.device for entry in entries) or not (ids := sensor_ids(_readings(entries))):
        return entries
    entries[0].origin.summary.note(
        f"{len(set(ids.values()))} sensors read at the same time, and each has its own trace"
    )
    return [
        entry._replace(fields=entry.fields | {"sensor_id": ids[entry.device]})
        if entry.fields["type"] in ("glucose", "sensor_error") and entry.device in ids
        else entry
        for entry in entries
    ]


def _readings(entries: list[ParsedEvent]) -> Iterator[tuple[str, Point]]:
    for entry in entries:
        if entry.fields["type"] == "glucose" and (mg_dl := _mg_dl(entry)) is not None:
            yield entry.device, (entry.at.timestamp(), mg_dl)


def _mg_dl(entry: ParsedEvent) -> float | None:
    value = entry.fields.get("value")
    if isinstance(value, str):
        return _OFF_SCALE.get(value)
    unit: units.Unit = "mmol/L" if entry.fields.get("unit") == "mmol/L" else "mg/dL"
    return None if value is None else units.to_mg_dl(value, unit)


def _hides_a_low(earlier: ParsedEvent, later: ParsedEvent) -> bool:
    """Whether the later reading of an instant is a low far below the earlier: a second sensor's."""
    first, second = _mg_dl(earlier), _mg_dl(later)
    if first is None or second is None:
        return False
    return 0 < second < min(_LOW_MG_DL, first - _FAR_APART_MG_DL)


def once_each(entries: list[ParsedEvent], is_one_sensor: bool) -> list[ParsedEvent]:
    """Sort by time. At one instant a sensor's first reading holds, and the last basal rate.

    Unless the recording is known to be of one sensor, a low holds against a much higher reading.
    """
    kept: dict[tuple[float, str], ParsedEvent] = {}
    for entry in entries:
        kind, at_s = entry.fields["type"], entry.at.timestamp()
        single = kind in ("glucose", "basal") and "event_id" not in entry.fields
        key = (at_s, kind + entry.fields.get("sensor_id", "") if single else repr(entry.fields))
        earlier = kept.setdefault(key, entry)
        if earlier is entry:
            continue
        if earlier.fields == entry.fields:
            entry.origin.skip(entry.line, REPEAT)
        elif kind == "basal" or _is_junk(earlier.fields["value"]):
            earlier.origin.skip(earlier.line, "replaced by a later row with the same time")
            kept[key] = entry
        elif not is_one_sensor and _hides_a_low(earlier, entry):
            earlier.origin.skip(earlier.line, "a later row has a low for the same time")
            kept[key] = entry
        else:
            entry.origin.skip(entry.line, "an earlier row has another reading for the same time")
    return [kept[key] for key in sorted(kept, key=itemgetter(0))]


def add_up_equal_doses(entries: list[ParsedEvent]) -> list[ParsedEvent]:
    """Make one dose or meal of equal ones at one instant, whose rows are known to differ.

    Two foods of 15 g in one minute would otherwise count as one row that stands twice.
    """
    kept: dict[object, ParsedEvent] = {}
    for index, entry in enumerate(entries):
        name = AMOUNT_FIELDS.get(entry.fields["type"], "")
        amount = entry.fields.get(name)
        key = (entry.at, repr(entry.fields)) if isinstance(amount, float) else index
        if (first := kept.setdefault(key, entry)) is not entry:
            first.fields[name] = round(first.fields[name] + amount, 6)
            entry.origin.used.add(entry.line)
    return list(kept.values())


def _is_junk(value: object) -> bool:
    return isinstance(value, str) and value not in _OFF_SCALE
