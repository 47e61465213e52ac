"""Tidepool's JSON export: one array of typed records."""

import re
from contextlib import suppress
from datetime import datetime, timedelta, timezone
from typing import Any, Final
from zoneinfo import ZoneInfo

from glycostream.formats.files.cells import as_cell, number, unit_named_in, words
from glycostream.formats.files.dates import time_in
from glycostream.formats.files.file_format import FileFormat, JsonDocument, JsonReader
from glycostream.formats.files.log import FINGERSTICK, Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.zones import in_zone
from glycostream_schemas.fields import known_zone

_TYPES: Final = ("cbg", "smbg", "basal", "bolus", "wizard", "food", "upload", "pumpsettings")
# Tidepool stores mg/dL readings divided by this. Our own 18 would turn a 70 into a low.
_MG_DL_PER_MMOL_L: Final = 18.01559
# Some exports have a meal's size only in the pump's own log entry, where 65535 is none.
_OMNIPOD_CARBS: Final = re.compile(r"""carb_grams['"]: ?(?!65535)(\d+)""")
_DELIVERY_TYPES: Final = ("", "scheduled", "automated", "temp", "suspend")
_DOSE_TYPES: Final = {
    "": "bolus",  # The formulation is optional.
    "rapid": "bolus",
    "short": "bolus",
    "intermediate": "long_acting",
    "long": "long_acting",
}
_LONGEST_MS: Final = 30 * 86_400_000

Record = dict[str, Any]


def _read_json(document: JsonDocument, origin: Origin) -> list[Log] | None:
    if any("time" in record and _word(record, "type") in _TYPES for _, record in document.records):
        return [_read(document.items, origin)]
    return None


def _read(items: list[Any], origin: Origin) -> Log:
    """Read a file's records. They are numbered from 1, in place of lines."""
    origin.rows = len(items)
    records = [(line, item if isinstance(item, dict) else {}) for line, item in enumerate(items, 1)]
    log = Log(origin, "tidepool", zone=origin.options.timezone or _zone_of_uploads(records))
    timed = []
    for line, record in records:
        at = time_in(_cell(record, "time"), "ymd")
        if at is None or at.tzinfo is None or not 1 < at.year < 9999:
            log.reject(line, "time: must be an RFC 3339 time with an offset")
        else:
            timed.append((line, _local(at, record, log), record))
    timed.sort(key=lambda entry: entry[1])
    for line, at, record in timed:
        _add(log, line, at, record)
    _add_basals(log, [entry for entry in timed if _word(entry[2], "type") == "basal"])
    return log


def _zone_of_uploads(records: list[tuple[int, Record]]) -> str | None:
    uploads = [record for _, record in records if _word(record, "type") == "upload"]
    for upload in sorted(uploads, key=lambda record: as_cell(record.get("time")), reverse=True):
        with suppress(ValueError):
            return known_zone(as_cell(upload.get("timezone")))
    return None


def _local(at: datetime, record: Record, log: Log) -> datetime:
    minutes = _number(record, "timezoneOffset")
    if log.origin.options.timezone or minutes is None or abs(minutes) > 14 * 60:
        return in_zone(at, ZoneInfo(log.zone)) if log.zone else at
    return at.astimezone(timezone(timedelta(minutes=round(minutes))))


def _cell(record: object, *path: str) -> str:
    for key in path:
        record = record.get(key) if isinstance(record, dict) else None
    return as_cell(record)


def _word(record: Record, *path: str) -> str:
    return words(_cell(record, *path))


def _number(record: Record, key: str) -> float | None:
    return number(_cell(record, key))


def _minutes(record: Record) -> float | None:
    duration_ms = _number(record, "duration")
    return None if duration_ms is None else round(duration_ms / 60_000, 3)


def _add(log: Log, line: int, at: datetime, record: Record) -> None:
    kind = _word(record, "type")
    if kind == "cbg" and not _cell(record, "value"):
        log.origin.skip(line, "a reading without a value")
    elif kind == "cbg":
        value, unit = _number(record, "value"), unit_named_in(_cell(record, "units"))
        device = _cell(record, "deviceId")
        if value and unit == "mmol/L" and value != round(value, 1) and value < 35:
            log.glucose(line, at, f"{value * _MG_DL_PER_MMOL_L:.1f}", "mg/dL", device)
        else:
            log.glucose(line, at, _cell(record, "value"), unit or log.origin.options.unit, device)
    elif kind == "smbg":
        log.origin.skip(line, FINGERSTICK)
    elif kind == "bolus":
        log.amount(line, at, "bolus", _cell(record, "normal"))
        log.amount(line, at, "bolus", _cell(record, "extended"), duration_min=_minutes(record))
    elif kind == "wizard":
        logged = _OMNIPOD_CARBS.search(str(record.get("payload")))
        log.amount(line, at, "meal", _cell(record, "carbInput") or (logged[1] if logged else ""))
        if isinstance(bolus := record.get("bolus"), dict):
            _add(log, line, at, bolus | {"type": "bolus"})
    elif kind == "food":
        log.amount(line, at, "meal", _cell(record, "nutrition", "carbohydrate", "net"))
    elif kind == "insulin":
        if dose_type := _DOSE_TYPES.get(_word(record, "formulation", "simple", "actingType")):
            log.amount(line, at, dose_type, _cell(record, "dose", "total"))
        else:
            log.reject(line, "actingType: must be rapid, short, intermediate or long")
    elif kind != "basal":
        log.origin.skip(line, "about the device, its settings or the upload")


def _add_basals(log: Log, basals: list[tuple[int, datetime, Record]]) -> None:
    suspended = False
    for index, (line, at, record) in enumerate(basals):
        delivery = _word(record, "deliveryType")
        if delivery not in _DELIVERY_TYPES:
            log.reject(line, "deliveryType: must be scheduled, automated, temp or suspend")
            continue
        if delivery == "suspend":
            log.add(line, at, "suspend")
            suspended = True
            duration_ms = _number(record, "duration") or 0
            if 0 < duration_ms < _LONGEST_MS:
                end = at + timedelta(milliseconds=duration_ms)
                # Where the next segment follows at once, that one says what happens.
                if index + 1 == len(basals) or basals[index + 1][1] > end + timedelta(minutes=1):
                    log.add(line, end, "resume")
                    suspended = False
            continue
        if suspended:
            log.add(line, at, "resume")
            suspended = False
        if delivery == "temp":
            rate = _number(record, "rate")
            log.add(line, at, "temp_basal", units_per_hour=rate, duration_min=_minutes(record))
        else:
            log.rate(line, at, _cell(record, "rate"))


FORMAT: Final = FileFormat("Tidepool", (JsonReader(_read_json),))
