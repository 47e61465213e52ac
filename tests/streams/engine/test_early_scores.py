"""Nights that are scored in the moments before 20:00."""

from collections import Counter
from itertools import pairwise

import pytest

from glycostream_models.interface import Models
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import Bedside, Published
from tests.support.folds import END_MS, records, state
from tests.support.messy_ward import disordered, orderly
from tests.support.modelling import DAY, EVENING, shipped, treated, waving

NIGHT = DAY + EVENING  # It falls on an even hour of UTC, when a chart drops its oldest readings.
ms = Bedside().ms


class Counting:
    """The shipped night model, which counts the calls of its methods."""

    def __init__(self):
        self.calls = Counter()

    def __getattr__(self, name):
        self.calls[name] += 1
        return getattr(shipped()[1], name)


def engine_with(model):
    return Engine(SiteSettings(), Models(None, model), is_one_partition=True)


def as_a_worker(engine, entries, clock_ms):
    batches = [engine.apply(entries, clock_ms, night_budget=0, may_hold=True)]
    while engine.nights_waiting:
        batches.append(engine.apply([], night_budget=2, may_hold=True))
    return batches


@pytest.fixture(scope="module")
def past():
    beds = [waving(Bedside(patient_id=f"p{n}"), NIGHT - 15, 15, 110 + 20 * n) for n in range(3)]
    entries = [entry for bed in beds for entry in treated(bed, NIGHT - 15).entries]
    return sorted(entries, key=lambda entry: entry.received_ms)


@pytest.mark.parametrize(("minutes", "scored_again"), [(-0.1, 1), (0, 1), (0.001, 0)])
def test_only_a_patient_with_an_event_by_20_00_is_scored_again(past, minutes, scored_again):
    engine = engine_with(model := Counting())
    batches = as_a_worker(engine, past, ms(NIGHT - 1))
    model.calls.clear()
    early = as_a_worker(engine, [], ms(NIGHT - 0.4))
    assert model.calls["inputs"] == 3
    assert not Published(early).nightly and not Published(early).alerts and not engine.is_holding

    bolus = Bedside(patient_id="p1").send(NIGHT + minutes, "bolus", units=9).entries
    batches += as_a_worker(engine, bolus, ms(NIGHT + 1))
    assert model.calls["inputs"] == 3 + scored_again
    whole = engine_with(shipped()[1])
    assert records(batches) == records([whole.apply(past + bolus, ms(NIGHT + 1))])
    assert state(engine) == state(whole)


def test_a_patient_who_is_restored_is_scored_again(past):
    engine, other = engine_with(shipped()[1]), engine_with(shipped()[1])
    as_a_worker(engine, past, ms(NIGHT - 0.4))
    other.apply(past, ms(NIGHT - 0.4))
    engine.restore("p0", other.snapshot("p2"))
    nights = Published(as_a_worker(engine, [], ms(NIGHT))).nightly
    risks = {night.patient_id: night.probability for night in nights}
    assert risks["p0"] == risks["p2"] != risks["p1"]


def test_a_failure_before_20_00_is_reported_once_when_the_night_is_due(past):
    engine = engine_with(model := Counting())
    as_a_worker(engine, past, ms(NIGHT - 1))
    model.inputs = lambda *_: 1 / 0
    assert not Published(as_a_worker(engine, [], ms(NIGHT - 0.4))).errors
    published = Published(as_a_worker(engine, [], ms(NIGHT)))
    assert [night.reason for night in published.nightly] == ["the night model failed"] * 3
    assert len(published.errors) == 3


@pytest.mark.parametrize("seed", range(3))
def test_scoring_early_changes_no_output_and_no_state(seed):
    entries = disordered(orderly(seed, patients=5), seed)
    engine, whole = engine_with(shipped()[1]), engine_with(shipped()[1])
    batches, expected, used, pop = [], [], [], engine._early.pop
    engine._early.pop = lambda *key: used.append(pop(*key)) or used[-1]
    ticks = range(ms(-0.4), END_MS, 3_600_000)  # Each comes just before an hour.
    for last_ms, clock_ms in pairwise([0, *ticks]):
        arrived = [entry for entry in entries if last_ms < entry.received_ms <= clock_ms]
        expected.append(whole.apply(arrived, clock_ms))
        batches += as_a_worker(engine, arrived, clock_ms)
    assert any(used)
    assert records(batches) == records(expected)
    assert state(engine) == state(whole)
