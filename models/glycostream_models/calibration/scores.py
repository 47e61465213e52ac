"""What the starting models say of a site's recordings: all that calibration works from."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.model import OnnxForecaster
from glycostream_models.night.model import OnnxNightModel
from glycostream_models.training.corpus import Track


class ScoredTrack(NamedTuple):
    """One recording and the models' raw scores."""

    track: Track
    warning: NDArray[np.float32]  # At each reading; empty where the readings are interpolated.
    night_logit: NDArray[np.float64]  # For each night; NaN where it is not scored.


def score_track(track: Track, forecaster: OnnxForecaster, night: OnnxNightModel) -> ScoredTrack:
    """Run both models, and drop the forecaster's rows, which for a whole site can fill memory."""
    warning = forecaster.predict(track.rows[:0] if track.interpolated else track.rows).warning
    return ScoredTrack(
        replace(track, rows=track.rows[:0].copy()), warning, night.logits(track.nights)
    )
