"""The served night model."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.folder import NightSettings
from glycostream_models.interface import NightAssessment, PatientView
from glycostream_models.night import attribution, wording
from glycostream_models.night.columns import BRANCHES, SERIES_WIDTH
from glycostream_models.night.features import NightInputs, night_inputs
from glycostream_models.night.network import GraphNetwork, Network, fastest

Floats = NDArray[np.float32]

_TOGETHER: Final = 16  # More would not fit the processor's cache.
_TOO_FEW_READINGS: Final = "under 2 hours of glucose readings in the last 24 hours"


class OnnxNightModel:
    """Gives the chance of a reading under 70 from 20:00 to 08:00, and says what drives it."""

    def __init__(
        self, name: str, encoder: bytes, head: bytes, typical: Floats, settings: NightSettings
    ) -> None:
        self.name = name
        self.threshold = settings.threshold
        self._graphs = GraphNetwork((encoder, head), typical, settings.dropout)
        self._typical, self._settings = typical, settings

    @cached_property
    def _network(self) -> Network:
        """Chosen at the first night, so that opening a folder never waits for the compiler."""
        return fastest(self._graphs)

    def inputs(self, patient: PatientView, at: int) -> NightInputs:
        """Capture what is known at the 20:00 given by `at`."""
        return night_inputs(patient, at)

    def assess(self, nights: Sequence[NightInputs]) -> list[NightAssessment]:
        """Score and explain captured nights. None depends on another, to the bit."""
        scorable = _in_groups([night for night in nights if night.scorable])
        scored = (assessment for group in scorable for assessment in self._assess(group))
        return [next(scored) if night.scorable else _unscored(night) for night in nights]

    def assess_unexplained(self, nights: Sequence[NightInputs]) -> list[NightAssessment]:
        """As `assess`, to the bit, but with no uncertainty or explanation."""
        return [
            NightAssessment(_published(chance), None, None, _missing_inputs(night), night.long_gap)
            if night.scorable
            else _unscored(night)
            for night, chance in zip(nights, self.probabilities(nights).tolist(), strict=True)
        ]

    def probabilities(self, nights: Sequence[NightInputs]) -> NDArray[np.float64]:
        """Score many nights, with no uncertainty or explanation. NaN where one is not scored."""
        return self._calibrated(self.logits(nights))

    def logits(self, nights: Sequence[NightInputs]) -> NDArray[np.float64]:
        """As `probabilities`, but as log odds and before calibration."""
        network, logits = self._network, [np.empty(0)]
        for rows in map(self._rows, _in_groups(nights)):
            logits.append(network.logits(network.encode(rows)[0], rows[:, SERIES_WIDTH:]))
        return np.where([night.scorable for night in nights], np.concatenate(logits), np.nan)

    def _rows(self, nights: Sequence[NightInputs]) -> Floats:
        return np.array([night.row[: len(self._typical)] for night in nights], np.float32)

    def _assess(self, nights: Sequence[NightInputs]) -> list[NightAssessment]:
        network, rows = self._network, self._rows(nights)
        removed = attribution.without_groups(rows, self._typical)
        encoded = network.encode(attribution.rows_to_encode(rows, removed))
        contexts, attention = map(attribution.by_run, encoded)
        logits = network.logits(
            attribution.coalition_contexts(contexts), attribution.coalition_features(rows, removed)
        )
        by_coalition = self._calibrated(logits).reshape(len(nights), -1)
        passes = self._calibrated(network.dropout_logits(contexts[:, -1], rows[:, SERIES_WIDTH:]))
        values = attribution.shapley_values(by_coalition)
        return list(
            map(
                self._explained,
                nights,
                by_coalition[:, -1].tolist(),
                passes.std(axis=1).tolist(),
                attribution.summed(values, attribution.DRIVERS),
                attribution.summed(values, attribution.INPUTS),
                attention[:, -1].round(6),
                rows[:, :SERIES_WIDTH].round(3),
            )
        )

    def _explained(
        self,
        night: NightInputs,
        chance: float,
        spread: float,
        by_driver: dict[str, float],
        by_input: dict[str, float],
        attention: Floats,
        series: Floats,
    ) -> NightAssessment:
        probability = _published(chance)
        drivers = wording.drivers(night, by_driver)
        explanation: dict[str, Any] = {
            "attention": _by_branch(attention),
            "inputs": _by_branch(series),
            "contributions": by_input,
            "drivers": drivers,
            "summary": wording.summary(night, probability, probability >= self.threshold, drivers),
        }
        missing = _missing_inputs(night)
        return NightAssessment(
            probability, None, round(spread, 4), missing, night.long_gap, explanation
        )

    def _calibrated(self, logit: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 + np.tanh((self._settings.slope * logit + self._settings.intercept) / 2)) / 2


def _in_groups(nights: Sequence[NightInputs]) -> list[Sequence[NightInputs]]:
    return [nights[start : start + _TOGETHER] for start in range(0, len(nights), _TOGETHER)]


def _published(chance: float) -> float:
    return round(min(max(chance, 0.001), 0.999), 4)  # Certainty is never claimed.


def _unscored(night: NightInputs) -> NightAssessment:
    return NightAssessment(None, _TOO_FEW_READINGS, None, _missing_inputs(night), night.long_gap)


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
