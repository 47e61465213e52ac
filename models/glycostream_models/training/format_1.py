"""Carries a forecaster in folder format 1 into today's network, so that it can be fine-tuned.

What it learnt of glucose is kept. What it learnt of doses had no fixed sign, and is dropped.
"""

from typing import Final

import numpy as np
from numpy.typing import NDArray

from glycostream_models.forecast.design import NEAR_LOW_INPUTS, SCALED_COLUMNS
from glycostream_models.forecast.features import (
    FORMAT_1_COLUMNS,
    FORMAT_1_HORIZONS_MIN,
    GLUCOSE_COLUMNS,
    HORIZONS_MIN,
)
from glycostream_models.training.forecast_net import ForecastNet

Weights = dict[str, NDArray[np.float32]]

# After the columns came ten flags for what is unknown. These two were of meals and of insulin.
_PUMP_FLAGS: Final = [5, 6]
# `labels.low_ahead` is new, and starts as the chance of a reading under 70 within 20 minutes.
_LOW_LOGITS: Final = np.array([0, 1, 2, 3, 4, 2])


def carried_over(old: Weights, network: ForecastNet) -> Weights:
    """Give weights for `network` that forecast as the old ones did with no pump data."""
    new = {name: value.numpy().copy() for name, value in network.state_dict().items()}
    new |= {name: old[name] for name in new.keys() & old.keys() if "scaling" not in name}
    for name in ("scaling.mean", "scaling.scale"):
        new[name][GLUCOSE_COLUMNS] = old[name][GLUCOSE_COLUMNS]
    lstm = network.trunk.lstm
    new["trunk.lstm.weight_ih_l0"] = old["trunk.lstm.weight_ih_l0"][:, : lstm.input_size]

    first = old["trunk.first.weight"]
    flags = first[:, lstm.hidden_size + len(FORMAT_1_COLUMNS) :]
    usual = np.zeros((len(first), SCALED_COLUMNS.stop - GLUCOSE_COLUMNS.stop), np.float32)
    kept = first[:, : lstm.hidden_size + GLUCOSE_COLUMNS.stop]
    new["trunk.first.weight"] = np.hstack([kept, usual, np.delete(flags, _PUMP_FLAGS, axis=1)])
    new["trunk.first.bias"] = old["trunk.first.bias"] + flags[:, _PUMP_FLAGS].sum(axis=1)
    new["near_low.layers.0.weight"] = old["near_low.layers.0.weight"][:, : len(NEAR_LOW_INPUTS)]

    # The horizons that are new start as the last old one.
    count = len(FORMAT_1_HORIZONS_MIN)
    by_horizon = count * np.arange(5)[:, None] + np.arange(len(HORIZONS_MIN)).clip(max=count - 1)
    trunk_rows = np.r_[by_horizon.ravel(), 5 * count + _LOW_LOGITS]
    for part in ("weight", "bias"):
        new[f"trunk.out.{part}"] = old[f"trunk.out.{part}"][trunk_rows]
        new[f"near_low.out.{part}"] = old[f"near_low.layers.4.{part}"][np.r_[_LOW_LOGITS, 5:9]]
    return new
