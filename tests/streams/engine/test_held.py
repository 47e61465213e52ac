"""A burst of events just after 20:00, while the nights are still being scored."""

import random
from dataclasses import replace

import pytest

from glycostream_models.interface import Models
from glycostream_streams.engine import Engine, held, night_records
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import (
    Bedside,
    LastReadingNightModel,
    Published,
    UnderHundredForecaster,
    steerable_models,
)
from tests.support.folds import random_batches, records, replayed, state
from tests.support.messy_ward import disordered, orderly
from tests.support.modelling import DAY, shipped, treated, waving

EVENING = 14 * 60
BEDS = [f"p{number}" for number in range(20)]
SWEEPING = {"night_budget": 0, "may_hold": True}
ms = Bedside().ms


def readings(minute, mg_dl, beds=BEDS):
    return [e for bed in beds for e in Bedside(patient_id=bed).read(minute, mg_dl).entries]


class TwoStageNightModel(LastReadingNightModel):
    def __init__(self):
        self.scored = self.explained = 0

    def assess_unexplained(self, nights):
        self.scored += len(nights)
        return [replace(each, uncertainty=None) for each in super().assess(nights)]

    def assess(self, nights):
        self.explained += len(nights)
        return super().assess(nights)


def ward_at_20_00(last_read=EVENING - 5, night=None, mg_dl=150):
    engine = Engine(SiteSettings(), Models(UnderHundredForecaster(), night or TwoStageNightModel()))
    engine.apply(readings(last_read, mg_dl), ms(EVENING), **SWEEPING)
    return engine


def swept(engine):
    batches = []
    while engine.nights_waiting:
        batches.append(engine.apply([], night_budget=3, may_hold=True))
    return batches


def test_a_low_at_the_end_of_a_burst_waits_for_almost_none_of_its_nights():
    engine = ward_at_20_00(night=(model := TwoStageNightModel()))
    burst = readings(EVENING + 0.1, 150) + readings(EVENING + 1, 45, ["p19"])
    at_once = Published([engine.apply(burst, **SWEEPING)])
    assert [(alert.patient_id, alert.kind) for alert in at_once.alerts] == [("p19", "urgent_low")]
    assert (model.scored, model.explained) == (held.FREE_NIGHTS + 1, 0)
    assert [f.mg_dl for f in at_once.forecasts if f.patient_id == "p19"] == [150, 45]

    later = Published(swept(engine))
    assert [f.patient_id for f in later.forecasts] == BEDS[held.FREE_NIGHTS : -1]
    assert sorted(night.patient_id for night in later.nightly) == sorted(BEDS)


def test_no_event_or_night_risk_waits_for_an_explanation_but_the_stored_state_does():
    engine = ward_at_20_00(night=(model := TwoStageNightModel()), mg_dl=95)
    batches = [engine.apply(readings(EVENING + 0.1, 150), **SWEEPING)]
    while not model.explained:
        batches.append(engine.apply([], night_budget=3, may_hold=True))
    first = Published(batches)
    assert [forecast.patient_id for forecast in first.forecasts] == BEDS
    assert [alert.patient_id for alert in first.alerts if alert.kind == "night_risk"] == BEDS
    assert len(first.nightly) == model.explained == 3

    again = engine.apply(readings(EVENING + 1, 140), **SWEEPING)
    assert (len(again.forecasts), len(again.nightly)) == (len(BEDS), 0)
    while engine.is_holding:
        batches.append(engine.apply([], night_budget=3, may_hold=True))
    nights = [(n.patient_id, n.probability, n.uncertainty) for n in Published(batches).nightly]
    assert nights == [(bed, 0.75, 0) for bed in BEDS]


def test_a_night_that_cannot_be_explained_keeps_the_risk_that_opened_its_alert():
    model = TwoStageNightModel()
    model.assess = lambda _: 1 / 0
    published = Published(swept(ward_at_20_00(night=model, mg_dl=95)))
    assert [(n.probability, n.at_risk) for n in published.nightly] == [(0.75, True)] * len(BEDS)
    assert len(published.errors) == len(BEDS)


def test_only_so_many_records_wait(monkeypatch):
    monkeypatch.setattr(night_records, "MOST_WAITING", 4)
    written = [len(batch.nightly) for batch in swept(ward_at_20_00())]
    assert written == [0, 2, 3, 3, 3, 3, 3, 3]


def test_a_record_is_late_if_its_scoring_was():
    engine = ward_at_20_00()
    engine.apply([], late=True, night_budget=3, may_hold=True)
    assert [night.late for night in Published(swept(engine)).nightly] == [True] * 3 + [False] * 17


def test_the_shipped_model_writes_the_same_bytes_in_two_stages():
    models, entries = Models(None, shipped()[1]), []
    for bed, around in enumerate((100, 130, 200)):
        bedside = waving(Bedside(patient_id=f"p{bed}"), DAY + EVENING + 5, 15, around)
        entries += (treated(bedside, DAY + EVENING) if bed else bedside).entries
    entries.sort(key=lambda entry: entry.received_ms)
    engine = Engine(SiteSettings(), models)
    batches = [engine.apply(entries, ms(DAY + EVENING + 1), **SWEEPING), *swept(engine)]
    whole = Engine(SiteSettings(), models).apply(entries, ms(DAY + EVENING + 1))
    assert len(whole.explanations) == 6 and any(b"night_risk" in a.payload for a in whole.alerts)
    assert records(batches) == records([whole])


def test_timers_that_fall_due_together_wait_too_and_keep_their_times():
    engine = ward_at_20_00(EVENING - 29, model := TwoStageNightModel())
    at_once = engine.apply([], ms(EVENING + 1), **SWEEPING)
    assert model.scored == held.FREE_NIGHTS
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
    rest = engine.apply([], **call)
    assert (len(rest.forecasts), len(rest.nightly)) == (len(BEDS) - held.FREE_NIGHTS, len(BEDS))
    assert not engine.is_holding


@pytest.mark.parametrize("seed", range(6))
def test_waiting_changes_no_output_and_no_state(seed, monkeypatch):
    monkeypatch.setattr(held, "FREE_NIGHTS", seed % 2)
    monkeypatch.setattr(held, "LONGEST_S", 3 * 3600)
    monkeypatch.setattr(night_records, "LONGEST_S", 30 * 3600)
    entries = disordered(orderly(seed, patients=5), seed)
    expected, whole = replayed(entries, steerable_models())
    night = TwoStageNightModel() if seed % 3 else LastReadingNightModel()
    engine = Engine(SiteSettings(), Models(UnderHundredForecaster(), night))
    chance = random.Random(seed)
    batches, times_held = [], 0
    for batch in random_batches(entries, chance):
        batches.append(engine.apply(*batch, night_budget=int(chance.random() < 0.2), may_hold=True))
        times_held += engine.is_holding
    batches += swept(engine)
    assert times_held
    assert records(batches) == expected
    assert state(engine) == state(whole)
