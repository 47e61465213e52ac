"""A burst of events just after 20:00, while the nights are still being scored."""

import random

import pytest

from glycostream_streams.engine import Engine, held
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import Bedside, Published, steerable_models
from tests.support.folds import random_batches, records, replayed, state
from tests.support.messy_ward import disordered, orderly

EVENING = 14 * 60
BEDS = [f"p{number}" for number in range(20)]
SWEEPING = {"night_budget": 0, "may_hold": True}
ms = Bedside().ms


def readings(minute, mg_dl, beds=BEDS):
    return [e for bed in beds for e in Bedside(patient_id=bed).read(minute, mg_dl).entries]


def ward_at_20_00(last_read=EVENING - 5):
    engine = Engine(SiteSettings(), steerable_models())
    engine.apply(readings(last_read, 150), ms(EVENING), **SWEEPING)
    return engine


def swept(engine):
    batches = []
    while engine.nights_waiting:
        batches.append(engine.apply([], night_budget=3, may_hold=True))
    return batches


def test_a_low_at_the_end_of_a_burst_waits_for_almost_none_of_its_nights():
    engine = ward_at_20_00()
    burst = readings(EVENING + 0.1, 150) + readings(EVENING + 1, 45, ["p19"])
    at_once = Published([engine.apply(burst, **SWEEPING)])
    assert [(alert.patient_id, alert.kind) for alert in at_once.alerts] == [("p19", "urgent_low")]
    assert len(at_once.nightly) == held.FREE_NIGHTS + 1
    assert [f.mg_dl for f in at_once.forecasts if f.patient_id == "p19"] == [150, 45]

    later = Published(swept(engine))
    assert [f.patient_id for f in later.forecasts] == BEDS[held.FREE_NIGHTS : -1]
    assert [night.patient_id for night in later.nightly] == BEDS[held.FREE_NIGHTS : -1]


def test_timers_that_fall_due_together_wait_too_and_keep_their_times():
    engine = ward_at_20_00(last_read=EVENING - 29)
    at_once = engine.apply([], ms(EVENING + 1), **SWEEPING)
    assert len(at_once.nightly) == held.FREE_NIGHTS
    changes = Published([at_once, *swept(engine)]).changes()
    assert changes == [(EVENING + 1, "no_data", "opened")] * len(BEDS)


@pytest.mark.parametrize(
    "call",
    [
        {"clock_ms": ms(EVENING + 2.1), **SWEEPING},
        {"outage_end_ms": ms(EVENING + 60), **SWEEPING},
        {"night_budget": 0},
    ],
)
def test_nothing_waits_for_long_or_across_an_outage_or_without_leave(call):
    engine = ward_at_20_00()
    engine.apply(readings(EVENING + 0.1, 150), ms(EVENING + 1), **SWEEPING)
    assert engine.is_holding
    assert len(engine.apply([], **call).forecasts) == len(BEDS) - held.FREE_NIGHTS
    assert not engine.is_holding


@pytest.mark.parametrize("seed", range(6))
def test_waiting_changes_no_output_and_no_state(seed, monkeypatch):
    monkeypatch.setattr(held, "FREE_NIGHTS", seed % 2)
    monkeypatch.setattr(held, "LONGEST_S", 3 * 3600)
    entries = disordered(orderly(seed, patients=5), seed)
    expected, whole = replayed(entries, steerable_models())
    engine, chance = Engine(SiteSettings(), steerable_models()), random.Random(seed)
    batches, times_held = [], 0
    for batch in random_batches(entries, chance):
        batches.append(engine.apply(*batch, night_budget=int(chance.random() < 0.2), may_hold=True))
        times_held += engine.is_holding
    batches += swept(engine)
    assert times_held
    assert records(batches) == expected
    assert state(engine) == state(whole)
