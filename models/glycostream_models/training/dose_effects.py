"""The layer through which insulin and food reach the forecaster, with their signs fixed."""

from typing import Final

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from glycostream_models.forecast.features import COLUMNS, columns_of
from glycostream_models.training.layers import exact

# What a whole daily dose takes off glucose when nothing opposes it. A tenth of it, given as a rapid
# bolus, is then 53 mg/dL at 120 min: between simglucose's median adult (34) and Loop's curve (90).
MG_DL_PER_DAILY_DOSE: Final = 1000.0

_DOSES: Final = columns_of("bolus", "lately")
_SPANS_MIN: Final = ((0, 15), (15, 45), (45, 120))
# A term levels off at about this much: an hour within each span, and of a dose lately taken.
# Carbohydrate's sign is turned, so that every term lowers glucose.
_AN_HOUR: Final = (
    ("bolus", 0.015), ("bolus", 0.08), ("basal", 0.03), ("carbs", -8.0), ("carbs", -40.0),
)  # fmt: skip
_LATELY: Final = {"carbs_8": -30.0, "carbs_25": -40.0, "bolus_35": 0.15, "bolus_70": 0.15}


def _terms() -> Tensor:
    """The matrix from the dose columns to the terms."""
    unit = dict(zip(COLUMNS[_DOSES], torch.eye(len(COLUMNS[_DOSES])), strict=True))
    within_spans = [
        (unit[f"{block}.{end}"] - unit.get(f"{block}.{start}", 0)) * 60 / (size * (end - start))
        for block, size in _AN_HOUR
        for start, end in _SPANS_MIN
    ]
    lately = [unit[f"lately.{name}"] / size for name, size in _LATELY.items()]
    return torch.stack([*within_spans, *lately], dim=1)


_TERMS: Final = _terms()


def lowering_terms(rows: Tensor) -> Tensor:
    """Give terms from -1 to 1 that rise with every dose of insulin and fall with every meal."""
    return (rows[:, _DOSES] @ _TERMS).tanh()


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
