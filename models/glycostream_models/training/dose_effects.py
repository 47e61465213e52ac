"""The layer through which insulin and food reach the forecaster, with their signs fixed."""

from typing import Final

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from glycostream_models.forecast.design import DOSE_COLUMNS, TERMS
from glycostream_models.training.layers import exact

_TERMS: Final = torch.tensor(TERMS)


def lowering_terms(rows: Tensor) -> Tensor:
    """Give terms from -1 to 1 that rise with every dose of insulin and fall with every meal."""
    return (rows[:, DOSE_COLUMNS] @ _TERMS).tanh()


class DoseEffects(nn.Module):
    """How far the doses lower each output.

    The glucose trace sets how much each term counts, but every weight is positive, and no dose
    reaches the layers that read the trace. So no training can give a dose the wrong sign.
    """

    def __init__(self, hidden: int, outputs: int) -> None:
        super().__init__()
        self.gates = nn.Linear(hidden, _TERMS.shape[1])
        self.weights = nn.Parameter(torch.full((_TERMS.shape[1], outputs), -1.0))

    def forward(self, hidden: Tensor, terms: Tensor) -> Tensor:
        gated = softplus(exact(self.gates, hidden)) * terms
        with torch.autocast("cpu", enabled=False):
            return gated @ softplus(3 * self.weights)
