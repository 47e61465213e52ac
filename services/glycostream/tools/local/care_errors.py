"""Errors of care that can be planned into the simulated ward."""

from datetime import datetime, timedelta
from typing import Final, NamedTuple

MISSED_MEAL_CHARTED_AFTER: Final = timedelta(minutes=15)


class CareError(NamedTuple):
    """A bolus that no food follows: a wrong dose, or the right dose for a meal that is missed."""

    bed: int
    at: datetime
    units: float
    is_missed_meal: bool = False

    def replaces_meal(self, at: datetime) -> bool:
        """Whether the meal that is due at this time is the one missed."""
        return self.is_missed_meal and abs(at - self.at) < timedelta(hours=2)
