"""The dose log read as plain facts: what was injected, and what rate is running."""

from typing import NamedTuple

import numpy as np

from glycostream_models.physiology import action, chain, delivery, doses, insulins
from glycostream_models.physiology.doses import DOSE_RECORD, NEVER, first_from
from glycostream_models.physiology.jit import compiled
from glycostream_models.physiology.schedule import PLAN_RECORD
from glycostream_models.physiology.usual import daily_long_acting


class Injection(NamedTuple):
    """A bolus or long-acting dose, in the units that its pump or syringe will have given."""

    place: int  # In the log.
    at: int
    until: int
    fast_u: float
    slow_u: float
    slow_u_a_day: float  # Less than `slow_u` for an insulin that is not given daily.
    insulin: int  # An index into INSULINS.


class RunningRate(NamedTuple):
    """What a pump or infusion delivers, and until when if it is a temporary rate."""

    units_per_hour: float
    intravenous: bool
    until: int


def injections(packed: bytes, since: int, until: int) -> list[Injection]:
    """List those stamped from `since` to `until` inclusive."""
    return [
        Injection(int(place), int(at), int(stop), fast, slow, daily, int(insulin))
        for place, at, stop, fast, slow, daily, insulin in _injections(
            packed, since, until
        ).tolist()
    ]


@compiled
def _injections(packed: bytes, since: int, until: int) -> chain.Floats:
    log = np.frombuffer(packed, DOSE_RECORD)
    first, count = first_from(log, since), 0
    last = max(first, first_from(log, until + 1))
    rows = np.zeros((last - first, 7))
    for index in range(first, last):
        dose, row = log[index], rows[count]
        if doses.is_injection(dose) and dose["amount"] > 0:
            stop = doses.stops_at(log, index)
            row[0], row[1], row[2] = index, dose["at"], stop
            row[3] = action.delivered_units(dose, action.fast_part(dose), stop, stop)
            if dose["type"] == doses.LONG_ACTING:
                row[4], row[5] = insulins.part_of(dose, 0)[1], daily_long_acting(log, index)
            row[6] = dose["variant"]
            count += 1
    return rows[:count]


@compiled
def rate_at(packed: bytes, packed_plan: bytes, at: int) -> tuple[float, bool, int]:
    """Give the fields of a RunningRate, once the records stamped `at` have been applied."""
    log, plan = np.frombuffer(packed, DOSE_RECORD), np.frombuffer(packed_plan, PLAN_RECORD)
    log = log[: first_from(log, at + 1)]
    rows = np.zeros((3, 5))
    delivery.fill_deliveries(log, plan, at, at + 1, rows, False)
    skin, vein = rows[1, chain.SKIN_RATE], rows[1, chain.VEIN_RATE]
    temporary, until = delivery.pump_after(log, len(log))[1], NEVER
    if temporary >= 0 and doses.ends_at(log[temporary]) > at:
        until = doses.ends_at(log[temporary])
    return (skin + vein) / delivery.PMOL_PER_MIN, vein > 0, until
