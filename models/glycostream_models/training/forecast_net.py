"""The forecaster's network.

An LSTM reads the last 80 minutes of glucose, and two dense layers join its state with the other
glucose inputs. A second, small network learns only from readings near the low range, which are too
few to steer the first. The chances of a low are the mean of their two logits. Doses enter only
after those layers: through `DoseEffects`, and as the whole effect of any excess insulin.
"""

from typing import Final, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import silu, softplus

from glycostream_models.forecast import design
from glycostream_models.forecast.design import (
    FLAT_INPUTS,
    HIGH_MG_DL,
    LOW_LOGITS,
    LOW_MG_DL,
    LOW_WITHIN_MIN,
    MG_DL_PER_DAILY_DOSE,
    NEAR_LOW_INPUTS,
    NEAR_LOW_MG_DL,
    SCALED_COLUMNS,
)
from glycostream_models.forecast.features import (
    GLUCOSE_COLUMNS,
    HIGHEST_MG_DL,
    HORIZONS_MIN,
    LOWEST_MG_DL,
    SLOW_SENSOR,
    columns_of,
)
from glycostream_models.forecast.glucose import SEQUENCE_STEPS
from glycostream_models.training.dose_effects import DoseEffects, lowering_terms
from glycostream_models.training.layers import Standardise, exact
from glycostream_models.training.recipe import ForecastRecipe

CHANGE_MG_DL: Final = torch.tensor(design.CHANGE_MG_DL)


class Prepared(NamedTuple):
    """A batch of rows as the two networks take it."""

    flat: Tensor  # FLAT_INPUTS. No dose of the last day bears on these.
    terms: Tensor
    bolus: Tensor
    excess: Tensor


class Learnt(NamedTuple):
    """The trunk's outputs. The first three are scaled changes, and the rest logits."""

    change: Tensor
    below: Tensor  # From the change down to p10,
    above: Tensor  # and up to p90.
    low: Tensor  # Against being in range, at each horizon,
    high: Tensor
    lows: Tensor  # and the LOW_LOGITS.


class Trunk(nn.Module):
    """The network that learns from every reading."""

    def __init__(self, recipe: ForecastRecipe) -> None:
        super().__init__()
        self.lstm = nn.LSTM(len(design.SEQUENCE) // SEQUENCE_STEPS, recipe.units, batch_first=True)
        self.first = nn.Linear(recipe.units + len(FLAT_INPUTS), recipe.hidden[0])
        self.second = nn.Linear(*recipe.hidden)
        self.out = nn.Linear(recipe.hidden[1], 5 * len(HORIZONS_MIN) + LOW_LOGITS)
        self.doses = DoseEffects(recipe.hidden[1], 3 * len(HORIZONS_MIN) + LOW_LOGITS)

    def forward(self, inputs: Prepared, dropout: Tensor | None = None) -> Learnt:
        flat, horizons = inputs.flat, [len(HORIZONS_MIN)]
        sequence = flat[:, design.SEQUENCE].reshape(-1, SEQUENCE_STEPS, self.lstm.input_size)
        state = self.lstm(sequence)[1][0][0]
        hidden = silu(self.first(torch.cat([state, flat.to(state.dtype)], dim=1)))
        if dropout is not None:
            hidden = hidden * dropout.to(hidden.dtype)
        hidden = silu(self.second(hidden))
        outputs = exact(self.out, hidden).split(5 * horizons + [LOW_LOGITS], dim=1)
        change, below, above, low, high, lows = outputs
        lowered = self.doses(hidden, inputs.terms).split(3 * horizons + [LOW_LOGITS], dim=1)
        least = inputs.bolus * (design.LEAST_EFFECT * MG_DL_PER_DAILY_DOSE / CHANGE_MG_DL)
        return Learnt(
            change - lowered[0] - least,
            softplus(below),
            softplus(above),
            low + lowered[1] - design.RARE,
            high - lowered[2],
            lows + lowered[3] - design.RARE,
        )


class NearLow(nn.Module):
    """The network that learns from readings near the low range: LOW_LOGITS, and scaled falls."""

    def __init__(self) -> None:
        super().__init__()
        self.layers = nn.Sequential(
            nn.Linear(len(NEAR_LOW_INPUTS), 64), nn.SiLU(), nn.Linear(64, 32), nn.SiLU()
        )
        self.out = nn.Linear(32, LOW_LOGITS + len(LOW_WITHIN_MIN))
        self.doses = DoseEffects(32, LOW_LOGITS + len(LOW_WITHIN_MIN))

    def forward(self, inputs: Prepared) -> tuple[Tensor, Tensor]:
        hidden = self.layers(inputs.flat[:, NEAR_LOW_INPUTS])
        outputs, lowered = self.out(hidden), self.doses(hidden, inputs.terms)
        lows = outputs[:, :LOW_LOGITS] + lowered[:, :LOW_LOGITS] - design.RARE
        return lows, outputs[:, LOW_LOGITS:] - lowered[:, LOW_LOGITS:]


class ForecastNet(nn.Module):
    """SERVED_COLUMNS in; the three parts of `Forecasts` out."""

    def __init__(self, recipe: ForecastRecipe) -> None:
        super().__init__()
        self.scaling = Standardise(SCALED_COLUMNS.stop)
        self.trunk = Trunk(recipe)
        self.near_low = NearLow()

    def prepare(self, rows: Tensor) -> Prepared:
        """Scale the rows, and flag what is unknown of glucose."""
        known = without_unknown_doses(rows)
        flags = rows[:, design.FLAGGED].isnan().float()
        flat = torch.cat([self.scaling(known[:, SCALED_COLUMNS]), flags], dim=1)
        bolus, excess = known[:, columns_of("bolus")], known[:, columns_of("excess")]
        return Prepared(flat, lowering_terms(known), bolus, excess)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        inputs, mg_dl = self.prepare(rows), rows[:, :1]
        learnt = self.trunk(inputs)
        drop = inputs.excess * (MG_DL_PER_DAILY_DOSE / CHANGE_MG_DL)
        change = learnt.change - drop
        below = learnt.below + design.SENSITIVITY_SPREAD * drop
        above = learnt.above + design.SENSITIVITY_SPREAD * drop
        mean, p10, p90 = (
            (mg_dl + each * CHANGE_MG_DL).clamp(LOWEST_MG_DL, HIGHEST_MG_DL)
            for each in (change, change - below, change + above)
        )
        # Moving a logistic distribution moves its logits by the distance over its scale.
        moved = design.LOGIT_AT_P90 * drop / learnt.below.clamp(min=design.NARROWEST_BAND)
        chances = range_logits(learnt.low + moved, learnt.high - moved).softmax(dim=2)
        by_band = _low_by_band(mg_dl, change, learnt.below, drop)
        p_low = _agree(torch.maximum(chances[:, :, 0], by_band), p10 < LOW_MG_DL, p90 < LOW_MG_DL)
        p_high = _agree(
            torch.minimum(chances[:, :, 2], 1 - by_band), p90 > HIGH_MG_DL, p10 > HIGH_MG_DL
        )

        both = (learnt.lows + self.near_low(inputs)[0]) / 2
        lows = (torch.where(mg_dl < NEAR_LOW_MG_DL, both, learnt.lows) + moved[:, :1]).sigmoid()
        warning = torch.maximum(_warning(lows, rows[:, SLOW_SENSOR] > 0), by_band[:, design.HOUR])
        return torch.stack([mean, p10, p90, p_low, p_high], dim=2), lows[:, design.SOON], warning


def without_unknown_doses(rows: Tensor) -> Tensor:
    """Count unknown doses as none. Were they flagged, a first dose could raise the forecast."""
    doses = rows[:, GLUCOSE_COLUMNS.stop :]
    return torch.cat([rows[:, GLUCOSE_COLUMNS], torch.where(doses.isnan(), 0.0, doses)], dim=1)


def range_logits(low: Tensor, high: Tensor) -> Tensor:
    """Give the logits [row, horizon, (low, in range, high)]."""
    return torch.stack([low, torch.zeros_like(low), high], dim=2)


def _low_by_band(mg_dl: Tensor, change: Tensor, below: Tensor, drop: Tensor) -> Tensor:
    """Give the chance of a low by a logistic curve through the mean and p10; 0 with no excess.

    The learnt chances know only ordinary days, on which a fall from well in range is rare.
    """
    under = (LOW_MG_DL - mg_dl) / CHANGE_MG_DL - change
    chance = (design.LOGIT_AT_P90 * under / below.clamp(min=design.NARROWEST_BAND)).sigmoid()
    return chance * (drop * (CHANGE_MG_DL / design.FULL_EXCESS_MG_DL)).clamp(max=1)


def _warning(lows: Tensor, slow_sensor: Tensor) -> Tensor:
    """Weigh a low ahead against a false alert. A later low or a brief dip counts for neither.

    On a slow sensor a warning at the last reading before a low is already in time.
    """
    ahead, false = (
        lows[:, design.AHEAD],
        design.FALSE_WEIGHT * (1 - lows[:, design.WITHIN_THE_HOUR]),
    )
    return torch.where(slow_sensor, lows[:, design.SOON], ahead / (ahead + false + 1e-6))


def _agree(chance: Tensor, band_reaches: Tensor, band_is_past: Tensor) -> Tensor:
    """Hold the chance of passing a limit to what the 10-90% band says about that limit."""
    least = torch.where(band_is_past, 0.9, torch.where(band_reaches, 0.1, 0.0))
    most = torch.where(band_is_past, 1.0, torch.where(band_reaches, 0.9, 0.1))
    return torch.minimum(torch.maximum(chance, least), most)
