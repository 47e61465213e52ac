"""A dose as its sender describes it, checked and packed into a record of the log."""

import math
import struct
from typing import Final, NamedTuple

from glycostream_models.physiology import doses, insulins
from glycostream_models.physiology.doses import DOSE_TYPES, MAX_AMOUNT, MAX_DURATION_MIN

LONG_ACTING_MIN: Final = 1440.0
ENDS_RATES: Final = "ends_rates"  # As the state of a `resume`.

_CODES: Final = {name: code for code, name in enumerate(DOSE_TYPES)}
_PACKED: Final = struct.Struct("<qBBBBffQ")


class Dose(NamedTuple):
    """Insulin, a pump command or food. `key` is a 64-bit hash of its event id, or 0."""

    type: str
    at: int
    amount: float | None = None
    duration_min: float | None = None
    intravenous: bool = False
    key: int = 0
    insulin_type: str | None = None
    in_percent: bool = False  # A temporary basal's amount is a share of the standing rate.
    state: str | None = None  # Of `nutrition`, whose amount is in grams an hour.


def pack(dose: Dose) -> bytes:
    """The dose as one record. Raises ValueError if it is impossible."""
    name, at, amount, duration_min, intravenous, key, insulin_type, in_percent, state = dose
    code = _CODES.get(name)
    if code is None:
        raise ValueError(f"a dose's type must be one of {', '.join(DOSE_TYPES)}")
    if code in (doses.SUSPEND, doses.RESUME):
        amount = 0.0
    elif amount is None and code >= doses.MEAL:
        amount = math.nan
    elif amount is None or not 0 <= amount <= MAX_AMOUNT:
        raise ValueError(f"a {name} needs an amount from 0 to {MAX_AMOUNT:g}")
    if not duration_min:
        duration_min = LONG_ACTING_MIN if code == doses.LONG_ACTING else 0.0
    elif not 0 < duration_min <= MAX_DURATION_MIN:
        raise ValueError(f"a dose's duration must be from 0 to {MAX_DURATION_MIN:g} minutes")
    if not -doses.TIME_LIMIT < at < doses.TIME_LIMIT:
        raise ValueError("a dose's time must be in epoch seconds")

    variant = mixed_with = mixed_percent = 0
    if code in (doses.BASAL, doses.TEMP_BASAL):
        variant = doses.INTO_VEIN if intravenous else 0
        variant |= doses.IN_PERCENT if in_percent and code == doses.TEMP_BASAL else 0
    elif code == doses.BOLUS and intravenous:
        code = doses.INTRAVENOUS_BOLUS  # In a vein every insulin acts alike.
    elif code in (doses.BOLUS, doses.LONG_ACTING) and insulin_type:
        variant, mixed_with, mixed_percent = insulins.encode(insulin_type)
        is_slow = variant >= insulins.FIRST_SLOW
        # The insulin decides the curve and the type. Only a pump spreads a dose over time.
        if is_slow or code == doses.LONG_ACTING:
            duration_min = 0.0
        code = doses.LONG_ACTING if is_slow else doses.BOLUS
    elif code == doses.RESUME and state == ENDS_RATES:
        variant = doses.ENDS_RATES
    elif code == doses.NUTRITION:
        if state not in doses.NUTRITION_STATES:
            raise ValueError(f"nutrition must be one of {', '.join(doses.NUTRITION_STATES)}")
        variant, duration_min = doses.NUTRITION_STATES.index(state), 0.0
    # Adding zero turns -0.0 into 0.0, so that equal doses have equal bytes.
    return _PACKED.pack(
        int(at), code, variant, mixed_with, mixed_percent, amount + 0.0, duration_min,
        key & 0xFFFF_FFFF_FFFF_FFFF,
    )  # fmt: skip
