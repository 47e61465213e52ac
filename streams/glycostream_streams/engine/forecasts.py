"""Collects the live readings of a batch, forecasts them together and writes the records."""

from datetime import datetime
from itertools import cycle
from typing import Final

import msgspec
import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import POINT_FIELDS, Forecaster
from glycostream_models.physiology import EFFECTS
from glycostream_schemas import SCHEMA_VERSION
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.outputs import Output, Outputs, identity
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import utc

_POINT_SCALE: Final = np.array([10.0, 10.0, 10.0, 1000.0, 1000.0])  # Decimals kept of each field.
_EFFECT_DECIMALS: Final = 4
_UNKNOWN_EFFECTS: Final = np.full((1, len(EFFECTS)), np.nan, np.float32)


# These mirror the schemas, at a tenth of their cost. A test holds the two together.
class _Point(msgspec.Struct, gc=False):
    horizon_min: int
    mg_dl: float
    p10: float
    p90: float
    p_low: float
    p_high: float


class _Physiology(msgspec.Struct, gc=False):
    rag: float
    rai: float
    insulin: float
    glut4: float


class _Forecast(msgspec.Struct, gc=False):
    schema_version: int
    id: str
    patient_id: str
    at: datetime
    model: str
    mg_dl: float
    trend_mg_dl_min: float | None
    p_low_soon: float
    points: list[_Point]
    physiology: _Physiology | None
    site_defaults: bool


_encode: Final = msgspec.json.Encoder().encode


class ForecastBatch:
    """A failure here costs forecasts, never a threshold alert."""

    def __init__(self, model: Forecaster, outputs: Outputs) -> None:
        self._model = model
        self._outputs = outputs
        self._rows: list[NDArray[np.float32]] = []
        self._effects: list[NDArray[np.float32]] = []
        self._about: list[tuple[str, int, LiveReading, bool]] = []

    def add(self, patient_id: str, chart: Chart, at_ms: int, reading: LiveReading) -> None:
        """Capture the model's inputs now, before a later event changes the chart."""
        at, body = at_ms // 1000, chart.body
        try:
            row = self._model.inputs(chart, at)
            effects = _UNKNOWN_EFFECTS if body.is_empty else body.effects(at, 1)
        except Exception as error:
            self._outputs.note_error("building a forecast's inputs", error)
            return
        self._rows.append(row)
        self._effects.append(effects)
        self._about.append((patient_id, at_ms, reading, not chart.profile.admitted))

    def run(self) -> None:
        """Publish the forecasts, and give each reading its chance of a low."""
        if self._rows:
            try:
                rows = np.concatenate(self._rows).reshape(len(self._rows), -1)
                self._publish(*self._model.predict(rows))
            except Exception as error:
                self._outputs.note_error("forecasting", error)

    def _publish(self, values: NDArray[np.float32], chances: NDArray[np.float32]) -> None:
        name, width = self._model.name, len(self._model.horizons_min)
        finite = np.isfinite(values).all(axis=(1, 2)) & np.isfinite(chances)
        rounded = np.rint(values * _POINT_SCALE) / _POINT_SCALE
        columns = rounded.reshape(-1, len(POINT_FIELDS)).T.tolist()
        points = list(map(_Point, cycle(self._model.horizons_min), *columns))
        effects = np.concatenate(self._effects, dtype=np.float64).round(_EFFECT_DECIMALS)
        rows = zip(self._about, finite.tolist(), chances.tolist(), effects.tolist(), strict=True)
        for index, (about, is_finite, chance, effect) in enumerate(rows):
            if not is_finite:
                self._outputs.errors.append("the forecaster gave a value that is not finite")
                continue
            patient_id, at_ms, reading, site_defaults = about
            reading.p_low_soon = chance
            record = _Forecast(
                SCHEMA_VERSION,
                identity(patient_id, "forecast", at_ms, reading.mg_dl),
                patient_id,
                utc(at_ms),
                name,
                reading.mg_dl,
                reading.trend_mg_dl_min,
                round(chance * 1000) / 1000,
                points[index * width : (index + 1) * width],
                _Physiology(*effect) if effect[0] == effect[0] else None,
                site_defaults,
            )
            self._outputs.forecasts.append(Output(patient_id, at_ms, _encode(record)))
