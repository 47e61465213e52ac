"""The served forecaster."""

from collections.abc import Callable
from typing import Final, NamedTuple

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

from glycostream_models.forecast import features
from glycostream_models.interface import POINT_FIELDS, Forecasts, LowWarning, PatientView

Floats = NDArray[np.float32]

# A lone row takes another matrix kernel, and values past the last whole vector of four another
# softplus. Both round differently, so batches are padded.
_PADDED_TO: Final = 4
_CHUNK_ROWS: Final = 128  # The intermediate results of so many stay in the processor's cache.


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
        low_warnings: dict[str, LowWarning],
        folder_format: int,
    ) -> None:
        self.name = name
        self.low_warnings = low_warnings
        self.horizons_min, self._build_row, self._columns = _LAYOUTS[folder_format]
        self._graph = graph
        # A graph of another shape fails here, and not at a patient's reading.
        self.predict(np.full((1, len(features.COLUMNS)), 100, np.float32))

    def inputs(self, patient: PatientView, at: int) -> Floats:
        """Build one flat row for the live reading stamped `at`."""
        return self._build_row(patient, at)

    def predict(self, rows: Floats) -> Forecasts:
        """Forecast from rows of `inputs`, or of `forecast_row`."""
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
