"""The served night model."""

from collections.abc import Sequence
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray
from onnxruntime import InferenceSession

from glycostream_models.folder import NightSettings
from glycostream_models.interface import NightAssessment, PatientView
from glycostream_models.night import attribution, wording
from glycostream_models.night.features import BRANCHES, SERIES_WIDTH, NightInputs, night_inputs

Floats = NDArray[np.float32]

DROPOUT_PASSES: Final = 500

_DROPOUT_SEED: Final = 2024
_CHUNK_ROWS: Final = 64
_TOO_FEW_READINGS: Final = "under 2 hours of glucose readings in the last 24 hours"


class OnnxNightModel:
    """Gives the chance of a reading under 70 from 20:00 to 08:00, and says what drives it."""

    def __init__(
        self,
        name: str,
        encoder: InferenceSession,
        head: InferenceSession,
        typical: Floats,
        settings: NightSettings,
    ) -> None:
        self.name = name
        self.threshold = settings.threshold
        self._encoder, self._head = encoder, head
        self._typical, self._settings = typical, settings

        # Every night gets the same passes, so that a replay repeats. RandomState, unlike
        # Generator, is promised to give the same numbers in every NumPy.
        self._dropout_width = head.get_inputs()[2].shape[1]
        draws = np.random.RandomState(_DROPOUT_SEED).rand(DROPOUT_PASSES, self._dropout_width)
        self._dropout = np.vstack(
            [
                np.ones((len(attribution.KEPT), self._dropout_width)),
                (draws >= settings.dropout) / (1 - settings.dropout),
            ],
            dtype=np.float32,
        )
        # The head runs each coalition, then the last one (the night as it is) for each pass.
        coalitions = len(attribution.KEPT)
        self._coalition_of = np.minimum(np.arange(len(self._dropout)), coalitions - 1)
        self._run(typical)  # Graphs of another shape fail here, and not at 20:00.

    def inputs(self, patient: PatientView, at: int) -> NightInputs:
        """Capture what is known at the 20:00 given by `at`."""
        return night_inputs(patient, at)

    def assess(self, nights: Sequence[NightInputs]) -> list[NightAssessment]:
        """Score and explain captured nights, each by itself."""
        return [self._assess(night) for night in nights]

    def probabilities(self, nights: Sequence[NightInputs]) -> NDArray[np.float64]:
        """Score many nights, with no uncertainty or explanation. NaN where one is not scored."""
        return self._calibrated(self.logits(nights))

    def logits(self, nights: Sequence[NightInputs]) -> NDArray[np.float64]:
        """As `probabilities`, but as log odds and before calibration."""
        logits = np.empty(len(nights))
        for start in range(0, len(nights), _CHUNK_ROWS):
            chunk = nights[start : start + _CHUNK_ROWS]
            rows = np.stack([night.row[: len(self._typical)] for night in chunk])
            contexts, _ = self._encoder.run(None, {"rows": rows})
            no_dropout = np.ones((len(rows), self._dropout_width), np.float32)
            features = rows[:, SERIES_WIDTH:]
            logits[start : start + len(rows)] = self._logits(contexts, features, no_dropout)
        return np.where([night.scorable for night in nights], logits, np.nan)

    def _assess(self, night: NightInputs) -> NightAssessment:
        missing, long_gap = _missing_inputs(night), night.long_gap
        if not night.scorable:
            return NightAssessment(None, _TOO_FEW_READINGS, None, missing, long_gap)
        by_coalition, passes, attention = self._run(night.row)
        # Certainty is never claimed.
        probability = round(min(max(float(by_coalition[-1]), 0.001), 0.999), 4)
        values = attribution.shapley_values(by_coalition)
        drivers = wording.drivers(night, attribution.summed(values, attribution.DRIVERS))
        explanation: dict[str, Any] = {
            "attention": _by_branch(attention.round(6)),
            "inputs": _by_branch(night.row[:SERIES_WIDTH].round(3)),
            "contributions": attribution.summed(values, attribution.INPUTS),
            "drivers": drivers,
            "summary": wording.summary(night, probability, probability >= self.threshold, drivers),
        }
        uncertainty = round(float(passes.std()), 4)
        return NightAssessment(probability, None, uncertainty, missing, long_gap, explanation)

    def _run(self, row: Floats) -> tuple[NDArray[np.float64], NDArray[np.float64], Floats]:
        """Give each coalition's probability, each dropout pass's, and the attention."""
        rows = attribution.coalition_rows(row, self._typical)
        encoded, attention = self._encoder.run(None, {"rows": rows[attribution.ENCODED]})
        contexts = encoded[attribution.RUN_OF_BRANCH, np.arange(len(BRANCHES))]
        features = rows[self._coalition_of, SERIES_WIDTH:]
        chances = self._calibrated(
            self._logits(contexts[self._coalition_of], features, self._dropout)
        )
        return chances[: len(rows)], chances[len(rows) :], attention[-1]

    def _logits(self, contexts: Floats, features: Floats, dropout: Floats) -> NDArray[np.float64]:
        inputs = {"contexts": contexts, "features": features, "dropout": dropout}
        return self._head.run(None, inputs)[0][:, 0].astype(np.float64)

    def _calibrated(self, logit: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 + np.tanh((self._settings.slope * logit + self._settings.intercept) / 2)) / 2


def _by_branch(series: Floats) -> dict[str, Floats]:
    return {name: series[steps] for name, steps in BRANCHES.items()}


def _missing_inputs(night: NightInputs) -> list[str]:
    known = {
        "cgm": night.scorable and night.knows("evening"),
        "insulin": night.knows("insulin"),
        "meals": night.knows("meals"),
        "weight": night.has_weight,
        "history": night.knows("history"),
    }
    return [name for name, is_known in known.items() if not is_known]
