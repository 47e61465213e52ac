"""The served forecaster."""

from typing import Final

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

from glycostream_models.forecast.features import COLUMNS, HORIZONS_MIN, forecast_row
from glycostream_models.interface import POINT_FIELDS, LowWarning, PatientView

Floats = NDArray[np.float32]

# A lone row takes another matrix kernel, which rounds differently, so batches are padded.
_PADDED_TO: Final = 2
_CHUNK_ROWS: Final = 128  # The intermediate results of so many stay in the processor's cache.


class OnnxForecaster:
    """Gives the contract's points, and the chance that a low is about to begin."""

    horizons_min: tuple[int, ...] = HORIZONS_MIN

    def __init__(
        self, name: str, graph: InferenceSession, low_warnings: dict[str, LowWarning]
    ) -> None:
        self.name = name
        self.low_warnings = low_warnings
        self._graph = graph
        # A graph of another shape fails here, and not at a patient's reading.
        self.predict(np.full((1, len(COLUMNS)), 100, np.float32))

    def inputs(self, patient: PatientView, at: int) -> Floats:
        """Build one flat row for the live reading stamped `at`."""
        return forecast_row(patient, at)

    def predict(self, rows: Floats) -> tuple[Floats, Floats]:
        """Give points [row, horizon, POINT_FIELDS] and each row's chance of a low soon."""
        points = np.empty((len(rows), len(HORIZONS_MIN), len(POINT_FIELDS)), np.float32)
        chance = np.empty(len(rows), np.float32)
        for start in range(0, len(rows), _CHUNK_ROWS):
            chunk = rows[start : start + _CHUNK_ROWS]
            count = len(chunk)
            if spare := -count % _PADDED_TO:
                chunk = np.concatenate([chunk, *[chunk[:1]] * spare])
            outputs = self._graph.run(None, {"rows": chunk})
            points[start : start + count] = outputs[0][:count]
            chance[start : start + count] = outputs[1][:count]
        return points, chance
