"""Simulated recordings, and one fixed timeline, for the tests of the models."""

import math
from datetime import UTC, datetime
from functools import cache

from glycostream.formats.files import Recording
from glycostream.tools.corpus import build_corpus
from glycostream.tools.local.simulator import simulate_ward
from glycostream_models.forecast.features import forecast_row
from glycostream_models.night.features import night_inputs
from glycostream_models.serving import open_models
from tests.support.bedside import Bedside

EVENING = 14 * 60  # A Bedside starts at 06:00.
DAY = 24 * 60

shipped = cache(open_models)


@cache
def ward_events():
    return list(simulate_ward(8, datetime(2025, 1, 6, 6, tzinfo=UTC), hours=6 * 24))


@cache
def ward_recordings():
    events = ward_events()
    return [
        Recording("simulated", name, name, [event for event in events if event.patient_id == name])
        for name in sorted({event.patient_id for event in events})
    ]


@cache
def ward_tracks():
    return build_corpus(ward_recordings())


def waving(bed, until, every=5, around=140):
    """Glucose that rises and falls with no period that a day divides."""
    minutes = range(0, until + 1, every)
    values = (around + 45 * math.sin(m / 83) + 20 * math.sin(m / 29) for m in minutes)
    return bed.read(0, *map(round, values), every=every)


def treated(bed, until):
    """A basal rate, and three meals a day with their boluses."""
    bed.send(0, "basal", units_per_hour=0.9)
    for minute in range(until):
        if minute % DAY in (90, 390, 750):
            bed.send(minute, "meal", carbs_g=55).send(minute, "bolus", units=5.5)
    return bed


def fixed_stay(models):
    """Frozen model folders hold their answers to this timeline, so it must never change."""
    end = 2 * DAY + EVENING + 5
    return treated(waving(Bedside(models).admit(weight_kg=72), end), end).run()


def inputs_of(bed, until=None):
    """Give the forecast rows by minute, and the nights' inputs."""
    rows, nights = {}, []

    def on_reading(_, chart, at):
        rows[(at - bed.ms(0) // 1000) / 60] = forecast_row(chart, at)

    def on_evening(_, chart, at):
        nights.append(night_inputs(chart, at))

    published = bed.run(until, observer=on_reading, night_observer=on_evening)
    assert not published.errors
    return rows, nights
