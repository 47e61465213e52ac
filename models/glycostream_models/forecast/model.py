"""The served forecaster.

A folder's graph says what its forecaster is. Where network.py gives the graph's answers from the
graph's weights, it runs in place of ONNX Runtime, which spends most of its time between operators.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

from glycostream_models.forecast import design, features, network
from glycostream_models.graphs import weights_of
from glycostream_models.interface import POINT_FIELDS, Forecasts, LowWarning, PatientView

Floats = NDArray[np.float32]

# A lone row takes another matrix kernel, and values past the last whole vector of four another
# softplus. Both round differently, so batches are padded.
_PADDED_TO: Final = 4
_CHUNK_ROWS: Final = 256  # The intermediate results of so many stay in the processor's cache.

_TRIAL_ROWS: Final = 128
# Of each of POINT_FIELDS; the last is also that of the two chances.
_ROUNDING: Final = np.array([0.005, 0.005, 0.005, 5e-5, 5e-5])


class _Layout(NamedTuple):
    horizons_min: tuple[int, ...]
    build_row: Callable[[PatientView, int], Floats]
    columns: slice | NDArray[np.intp]


_LAYOUTS: Final = {
    1: _Layout(features.FORMAT_1_HORIZONS_MIN, features.forecast_row, features.FORMAT_1_COLUMNS),
    2: _Layout(features.HORIZONS_MIN, features.served_row, features.SERVED_COLUMNS),
}


class OnnxForecaster:
    """Gives the contract's points, the chance of a low soon, and the score of `predicted_low`."""

    def __init__(
        self,
        name: str,
        graph: InferenceSession,
        source: bytes,
        low_warnings: dict[str, LowWarning],
        folder_format: int,
    ) -> None:
        self.name = name
        self.low_warnings = low_warnings
        self.horizons_min, self._build_row, self._columns = _LAYOUTS[folder_format]
        self.reads_served_row = self._build_row is features.served_row
        self._graph, self._source = graph, source
        # A graph of another shape fails here, and not at a patient's reading.
        self.predict_by_graph(np.full((1, len(features.COLUMNS)), 100, np.float32))

    def inputs(self, patient: PatientView, at: int) -> Floats:
        """Build one flat row for the live reading stamped `at`."""
        return self._build_row(patient, at)

    def predict(self, rows: Floats) -> Forecasts:
        """Forecast from rows of `inputs`, or of `forecast_row`. The first call may compile."""
        layers = self.compiled_layers
        return self.predict_by_graph(rows) if layers is None else _predict_compiled(layers, rows)

    def predict_by_graph(self, rows: Floats) -> Forecasts:
        """Forecast with ONNX Runtime."""
        points = np.empty((len(rows), len(self.horizons_min), len(POINT_FIELDS)), np.float32)
        low_soon, warning = np.empty((2, len(rows)), np.float32)
        for start in range(0, len(rows), _CHUNK_ROWS):
            chunk = np.ascontiguousarray(rows[start : start + _CHUNK_ROWS, self._columns])
            count = len(chunk)
            if spare := -count % _PADDED_TO:
                chunk = np.concatenate([chunk, *[chunk[:1]] * spare])
            outputs = self._graph.run(None, {"rows": chunk})
            points[start : start + count] = outputs[0][:count]
            low_soon[start : start + count] = outputs[1][:count]
            # A graph in format 1 has no third output: it warns on the chance of a low soon.
            warning[start : start + count] = outputs[-1][:count]
        return Forecasts(points, low_soon, warning)

    @cached_property
    def compiled_layers(self) -> network.ForecastLayers | None:
        """The weights for network.py, or None if the graph is of another design."""
        try:
            layers = network.layers_of(weights_of(self._source))
        except (LookupError, ValueError):
            return None
        rows = _trial_rows(layers)
        (points, *chances), (wanted, *wanted_chances) = (
            _predict_compiled(layers, rows),
            self.predict_by_graph(rows),
        )
        agrees = np.allclose(points, wanted, 0, _ROUNDING)
        return layers if agrees and np.allclose(chances, wanted_chances, 0, _ROUNDING[-1]) else None


def _predict_compiled(layers: network.ForecastLayers, rows: Floats) -> Forecasts:
    if rows.ndim != 2 or rows.shape[1] < features.SERVED_COLUMNS.stop:
        raise ValueError(f"a forecaster's row needs {features.SERVED_COLUMNS.stop} columns")
    points = np.empty((len(rows), len(features.HORIZONS_MIN), len(POINT_FIELDS)), np.float32)
    chances = np.empty((2, len(rows)), np.float32)
    network.run(layers, np.ascontiguousarray(rows, np.float32), points, chances)
    return Forecasts(points, chances[0], chances[1])


def _trial_rows(layers: network.ForecastLayers) -> Floats:
    """Make rows that take every branch: low and high, either sensor, any excess, and unknowns."""
    random = np.random.default_rng(0)
    rows = random.uniform(0, 0.05, (_TRIAL_ROWS, features.SERVED_COLUMNS.stop))
    scores = random.uniform(-1, 1, (_TRIAL_ROWS, len(layers.scale)))
    rows[:, design.SCALED_COLUMNS] = layers.mean + scores / np.where(layers.scale, layers.scale, 1)
    rows[:, features.SLOW_SENSOR] = random.integers(2, size=_TRIAL_ROWS)
    rows[:, features.columns_of("carbs")] *= 500
    rows[::2, features.columns_of("excess")] = 0
    rows[random.random(rows.shape) < 0.05] = np.nan
    rows[:, 0] = np.geomspace(features.LOWEST_MG_DL, features.HIGHEST_MG_DL, _TRIAL_ROWS)
    return rows.astype(np.float32)
