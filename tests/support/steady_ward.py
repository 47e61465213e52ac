"""A seeded timeline that is mostly ordinary, with each unusual thing now and then."""

import random
from datetime import UTC, datetime

from tests.support.bedside import Bedside
from tests.support.messy_ward import in_arrival_order

START = datetime(2025, 3, 28, 14, tzinfo=UTC)  # London's clocks go forward 35 hours later.
MINUTES = 44 * 60
_SCHEDULE = [{"start": "00:00", "units_per_hour": 0.9}, {"start": "05:10", "units_per_hour": 1.4}]


def steady(seed):
    chance, entries = random.Random(seed), []
    for number, every in enumerate([5, 5, 15, 2]):
        bed = Bedside(start=START, patient_id=f'p"{number}é')
        if chance.random() < 0.8:
            pump = {"basal_schedule": _SCHEDULE} if chance.random() < 0.5 else {}
            bed.admit(timezone=chance.choice(["Europe/London", "Asia/Kathmandu"]), **pump)
        _readings(bed, chance, every)
        if number < 2:
            _closed_loop(bed, chance)
        for _ in range(4):
            _something_unusual(bed, chance, chance.uniform(0, MINUTES))
        entries += bed.entries
    return in_arrival_order(entries)


def _readings(bed, chance, every):
    mg_dl, aim, is_stuck, minute = 120.0, 120, False, chance.random()
    has_ids, in_mmol, clock_error = chance.random() < 0.5, chance.random() < 0.3, 0
    while minute < MINUTES:
        if chance.random() < every / 200:
            aim, is_stuck = chance.choice([50, 72, 120, 120, 250, 320]), chance.random() < 0.1
            clock_error = chance.choice([0, 0, 0, 0.4, 3, -4, -19.9])
            in_mmol ^= chance.random() < 0.1
            every = 20 - every if every in (5, 15) and chance.random() < 0.1 else every
        if not is_stuck:
            mg_dl = max(mg_dl + (aim - mg_dl) * every / 40 + chance.gauss(0, 2), 30)
        value = round(mg_dl / 18, 1) if in_mmol else round(mg_dl)
        fields = {"unit": "mmol/L" if in_mmol else "mg/dL", "arrives": minute}
        fields |= {"event_id": f"g{minute}"} if has_ids else {}
        bed.read(minute + clock_error, value, **fields)
        if chance.random() < 0.01:  # Sent again or corrected, perhaps to a later time.
            again = minute + clock_error + chance.choice([0, 0.3, 0.7])
            bed.read(again, value + chance.choice([0, 4]), **fields | {"arrives": minute + 1})
        minute += every if chance.random() > 0.01 else chance.choice([20.5, 29.9, 30, 46, 200])


def _closed_loop(bed, chance):
    bed.send(1, "basal", units_per_hour=1.0)
    for minute in range(2, MINUTES, 10):
        kind = chance.choice(["temp_basal"] * 6 + ["basal"])
        fields = {"units_per_hour": chance.choice([0, 0.5, 1, 1.5])}
        fields |= {"duration_min": chance.choice([0, 30])} if kind == "temp_basal" else {}
        fields |= {"event_id": f"r{minute // 15}"} if chance.random() < 0.5 else {}
        at = minute - chance.choice([0, 0, 0, 2, 12, 50])  # Some fall on a five-minute mark.
        for _ in range(chance.choice([1] * 9 + [2])):
            bed.send(at, kind, arrives=minute, **fields)
        if chance.random() < 0.04:
            bed.send(minute, "meal", carbs_g=50).send(minute, "bolus", units=4)


def _something_unusual(bed, chance, minute):
    chance.choice(
        [
            lambda: bed.blood(minute, chance.choice([55, 110, 330])),
            lambda: bed.send(minute, "sensor_stop"),
            lambda: bed.send(minute, "sensor_error", code="noise"),
            lambda: bed.read(minute, 65, sensor_id="second"),
            lambda: bed.send(minute, "retraction", retracts=f"r{int(minute) // 15 + 2}"),
            lambda: bed.send(minute, "discharge").admit(minute + 90, weight_kg=55),
            lambda: bed.admit(minute, basal_schedule=_SCHEDULE, weight_kg=90),
            lambda: bed.send(minute, "meal", carbs_g=0),
            lambda: bed.send(minute, "bolus", units=40),
            lambda: bed.acknowledge(minute, "high", snooze_min=20),
            lambda: bed.send(MINUTES - minute / 10, "merge", into='p"3é' * (minute > 900) or "q"),
        ]
    )()
