"""Patients with a settled insulin regimen and no sensor. Times are minutes from 06:00."""

from tests.support.bedside import Bedside

HOUR, DAY = 60, 1440
NOON = 3 * DAY + 6 * HOUR  # After three usual days.


def weighed(weight_kg=75):
    return Bedside().admit(weight_kg=weight_kg)


def _with_meals(ward, days):
    for day in range(days):
        for hour, units in [(2, 4), (6, 6), (12, 7)]:
            ward.send(day * DAY + hour * HOUR, "bolus", units=units)
            ward.send(day * DAY + hour * HOUR, "meal", carbs_g=9 * units)
    return ward


def injected(days=3, insulin="glargine-100"):
    ward = _with_meals(weighed(), days)
    for day in range(days):
        ward.send(day * DAY + 16 * HOUR, "long_acting", units=20, insulin_type=insulin)
    return ward


def pumped(days=3):
    schedule = [{"start": "00:00", "units_per_hour": 0.8}]
    return _with_meals(Bedside().admit(weight_kg=75, basal_schedule=schedule), days)


def only(published):
    return [alert for alert in published.alerts if alert.kind == "insulin_risk"]


def life(published):
    assert published.errors == []
    return published.life("insulin_risk")
