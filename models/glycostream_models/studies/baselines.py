"""Rules that learn nothing."""

from typing import Final

import numpy as np

from glycostream_models.evaluation.method import Floats, Fold, Prediction, Predictions
from glycostream_models.forecast.features import HORIZONS_MIN
from glycostream_models.interface import LowWarning
from glycostream_models.metrics.classification import Flags
from glycostream_models.studies.peer_features import share_of_nights_low
from glycostream_models.studies.series import evenings, lagged, latest_reading
from glycostream_models.training.corpus import Track
from glycostream_models.training.labels import LOW_MG_DL

LAST_VALUE: Final = "Last value"

_HORIZONS: Final = np.array(HORIZONS_MIN)
# For a score of 0 or 1: open when the rule holds, resolve once it has not held for 15 minutes.
_ON_OFF: Final = np.array([LowWarning(open_at=0.5, clear_under=0.5, clear_after_s=900)])


def baselines(fold: Fold) -> Predictions:
    """Apply every rule to the test recordings."""
    each = [_apply_rules(track) for track in fold.test]
    return {name: [rules[name] for rules in each] for name in each[0]}


def ar2(previous_mg_dl: Floats, now_mg_dl: Floats, steps: int) -> Floats:
    """Give Nightscout's forecast [reading, step] for the next 5-minute steps."""
    path = [np.log(previous_mg_dl / 140), np.log(now_mg_dl / 140)]
    for _ in range(steps):
        path.append(1.716 * path[-1] - 0.723 * path[-2])
    return (140 * np.exp(np.stack(path[2:], axis=-1))).clip(36, 400)


def _apply_rules(track: Track) -> dict[str, Prediction]:
    now = track.mg_dl
    past = lagged(track, np.arange(len(now)), [5, 15])
    # Just after a gap there is no trend, and the rules that need one hold the last value.
    five_ago, fifteen_ago = np.where(np.isnan(past), now[:, None], past).T
    slope = (now - fifteen_ago) / 15
    line = (now[:, None] + slope[:, None] * _HORIZONS).clip(39, 401).astype(np.float32)
    autoregressive = ar2(five_ago, now, _HORIZONS[-1] // 5)[:, _HORIZONS // 5 - 1]
    held = np.repeat(now[:, None], len(_HORIZONS), axis=1)
    reading, fresh = latest_reading(track, evenings(track))

    def warns(holds: Flags, forecast: Floats | None = None) -> Prediction:
        return Prediction(forecast, low_score=holds.astype(np.float32), low_rules=_ON_OFF)

    return {
        LAST_VALUE: Prediction(held),
        "Straight line": warns(now + slope * 30 <= LOW_MG_DL, line),
        "AR2": warns(autoregressive[:, _HORIZONS <= 30].min(axis=1) < LOW_MG_DL, autoregressive),
        "Reading under 85": warns(now < 85),
        "Reading under 72": Prediction(p_low=(held < 72).astype(np.float32)),
        "Glucose at 20:00": Prediction(night=np.where(fresh, -now[reading], np.nan)),
        "Share of 14 nights with a low": Prediction(night=share_of_nights_low(track, 14)),
    }
