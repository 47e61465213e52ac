"""Collects the live readings of a batch, forecasts them together and writes the records."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from glycostream_models.interface import Forecaster
from glycostream_models.physiology import EFFECTS
from glycostream_schemas import SCHEMA_VERSION
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.outputs import Output, Outputs, identity, output
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.engine.times import utc

_POINT_SCALE = np.array([10.0, 10.0, 10.0, 1000.0, 1000.0])  # Decimals kept of each field.


class ForecastBatch:
    """A failure here costs forecasts, never a threshold alert."""

    def __init__(self, model: Forecaster, outputs: Outputs) -> None:
        self._model = model
        self._outputs = outputs
        self._rows: list[NDArray[np.float32]] = []
        self._about: list[tuple[str, int, LiveReading, bool, dict[str, Any] | None]] = []

    def add(self, patient_id: str, chart: Chart, at_ms: int, reading: LiveReading) -> None:
        """Capture the model's inputs now, before a later event changes the chart."""
        try:
            row = self._model.inputs(chart, at_ms // 1000)
            physiology = None if chart.body.is_empty else effects_at(chart, at_ms // 1000)
        except Exception as error:
            self._outputs.note_error("building a forecast's inputs", error)
            return
        self._rows.append(row)
        self._about.append((patient_id, at_ms, reading, not chart.profile.admitted, physiology))

    def run(self) -> None:
        """Publish the forecasts, and give each reading its chance of a low."""
        if not self._rows:
            return
        try:
            points, p_low_soon = self._model.predict(np.array(self._rows))
            finite = np.isfinite(points).all(axis=(1, 2)) & np.isfinite(p_low_soon)
            rounded = (np.rint(points * _POINT_SCALE) / _POINT_SCALE).tolist()
            results = zip(self._about, finite.tolist(), rounded, p_low_soon.tolist(), strict=True)
            for (patient_id, at_ms, reading, *rest), is_finite, row, probability in results:
                if is_finite:
                    reading.p_low_soon = probability
                    record = self._record(patient_id, at_ms, reading, row, probability, *rest)
                    self._outputs.forecasts.append(record)
                else:
                    self._outputs.errors.append("the forecaster gave a value that is not finite")
        except Exception as error:
            self._outputs.note_error("forecasting", error)

    def _record(
        self,
        patient_id: str,
        at_ms: int,
        reading: LiveReading,
        points: list[list[float]],
        p_low_soon: float,
        site_defaults: bool,
        physiology: dict[str, Any] | None,
    ) -> Output:
        record = {
            "schema_version": SCHEMA_VERSION,
            "id": identity(patient_id, "forecast", at_ms, reading.mg_dl),
            "patient_id": patient_id,
            "at": utc(at_ms),
            "model": self._model.name,
            "mg_dl": reading.mg_dl,
            "trend_mg_dl_min": reading.trend_mg_dl_min,
            "p_low_soon": round(p_low_soon * 1000) / 1000,
            "points": [
                {
                    "horizon_min": horizon_min,
                    "mg_dl": mg_dl,
                    "p10": p10,
                    "p90": p90,
                    "p_low": p_low,
                    "p_high": p_high,
                }
                for horizon_min, (mg_dl, p10, p90, p_low, p_high) in zip(
                    self._model.horizons_min, points, strict=True
                )
            ],
            "physiology": physiology,
            "site_defaults": site_defaults,
        }
        return output(patient_id, at_ms, record)


def effects_at(chart: Chart, at: int) -> dict[str, Any]:
    """Name the outputs of the compartment models at the last 5-minute mark up to `at`."""
    return dict(zip(EFFECTS, chart.body.effects(at, 1)[0], strict=True))
