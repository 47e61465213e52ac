"""Takes made-up patients through the engine, so that no kernel is first needed at a real event.

tests/streams/worker/test_warm_up.py fails if a kernel that a worker can call is missed.
"""

from collections.abc import Iterator
from typing import Any, Final

from glycostream_models import physiology
from glycostream_models.forecast.features import forecast_row
from glycostream_models.interface import Models, PatientView
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import Entry

_START_MS: Final = 1_735_689_600_000  # A midnight in UTC.
_MINUTE_MS: Final = 60_000
_DAY_MIN: Final = 24 * 60
_PUMP, _PEN = "pump", "pen"


def warm_up(site: SiteSettings, models: Models) -> set[str]:
    """Compile or load every kernel, and give the engine's errors."""
    physiology.warm_up()
    # An unusual event takes the patient's objects, whatever an ordinary one takes.
    one_by_one = Engine(site, models, in_bulk=False, observer=_build_row_of_any_format)
    return _run(Engine(site, models)) | _run(one_by_one)


def _build_row_of_any_format(_patient_id: str, patient: PatientView, at: int) -> None:
    """An image is built without knowing a site's model folder, which may be of an older format."""
    forecast_row(patient, at)


def _run(engine: Engine) -> set[str]:
    errors: set[str] = set()
    for entries in _batches():
        errors.update(engine.apply(entries, entries[-1].received_ms).errors)
        # A patient's first save is a whole one, and later ones take other kernels.
        engine.take_changes()
    for patient_id in engine.patient_ids():
        engine.restore(patient_id, engine.snapshot(patient_id))
    return errors


def _batches() -> Iterator[list[Entry]]:
    schedule = [{"start": "00:00", "units_per_hour": 1.0}]
    yield [
        _entry("admission", _PUMP, 0, timezone="UTC", weight_kg=70.0, basal_schedule=schedule),
        _entry("admission", _PEN, 0, timezone="UTC"),
        _entry("basal", _PUMP, 0, units_per_hour=1.0),
        _entry("long_acting", _PEN, 0, units=10.0, insulin_type="nph"),
    ]
    for day in (0, _DAY_MIN):
        yield [_reading(each, day + at) for at in range(0, 1425, 15) for each in (_PUMP, _PEN)]
        yield [
            _entry("bolus", _PUMP, day + 1425, units=1.0),
            _entry("meal", _PUMP, day + 1425, carbs_g=10.0),
            _entry("temp_basal", _PUMP, day + 1425, units_per_hour=9.0, duration_min=30.0),
            _entry("nutrition", _PEN, day + 1425, state="fasting"),
            _entry("bolus", _PEN, day + 1425, units=30.0),
            _reading(_PUMP, day + 1425),
            _reading(_PEN, day + 1425),
        ]


def _reading(patient_id: str, minute: int) -> Entry:
    at_ms = _START_MS + minute * _MINUTE_MS
    return Entry("glucose", patient_id, at_ms, at_ms, mg_dl=60.0 + minute % 100)


def _entry(kind: Any, patient_id: str, minute: int, **detail: Any) -> Entry:
    at_ms = _START_MS + minute * _MINUTE_MS
    return Entry(kind, patient_id, at_ms, at_ms, detail=detail)
