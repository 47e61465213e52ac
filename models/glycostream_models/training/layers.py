"""Layers that both networks use."""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from glycostream_models.forecast.design import LIMIT_SD


class Standardise(nn.Module):
    """Turns each column into bounded z-scores, and an unknown (NaN) into 0, the column's mean."""

    mean: Tensor
    scale: Tensor

    def __init__(self, width: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(width))
        self.register_buffer("scale", torch.ones(width))

    def fit(self, rows: NDArray[np.float32], columns: slice = slice(None)) -> None:
        """Take the statistics of `rows` for those columns. One column of rows serves them all."""
        known = np.ma.masked_invalid(rows.astype(np.float64))
        spread = known.std(axis=0).filled(0.0)
        self.mean[columns] = torch.from_numpy(known.mean(axis=0).filled(0.0))
        # A column that never varied in training has untrained weights, so it is switched off.
        self.scale[columns] = torch.from_numpy((spread > 1e-6) / np.maximum(spread, 1e-6))

    def forward(self, rows: Tensor) -> Tensor:
        scores = (rows - self.mean) * self.scale
        return torch.where(torch.isnan(scores), 0.0, scores).clamp(-LIMIT_SD, LIMIT_SD)


def exact(layer: nn.Module, inputs: Tensor) -> Tensor:
    """Run a layer in 32 bits also while the rest trains in 16, which is too coarse for outputs."""
    with torch.autocast("cpu", enabled=False):
        return layer(inputs.float())
