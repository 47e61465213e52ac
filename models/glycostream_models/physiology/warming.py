"""Compiles the kernels before the first patient needs them."""

from glycostream_models.physiology.body import Body
from glycostream_models.physiology.chain import STEP_S
from glycostream_models.physiology.food import has_absence
from glycostream_models.physiology.given import injections
from glycostream_models.physiology.packing import Dose


def warm_up() -> None:
    """Compile or load every kernel now, so that no patient's first dose waits for it."""
    body = Body(70)
    body.end_rates(0, 0)
    body.effects(0, 1)
    body.add(Dose("basal", STEP_S, 1.0))
    body.forget_before(2 * STEP_S)
    body.add(Dose("long_acting", STEP_S, 1.0, insulin_type="nph"))
    body.last_meal_at(STEP_S)
    body.outlook(STEP_S)
    body.on_board(STEP_S)
    body.usual_before(STEP_S)
    body.rate_at(STEP_S)
    has_absence(body.log)
    injections(body.log, 0, STEP_S)
    body.doses(0, STEP_S)
    Body.from_fields(body.fields())
