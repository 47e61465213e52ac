"""What holds for any timeline, with the shipped models. Each case is seeded."""

import random
from collections import defaultdict

import pytest

from glycostream_models.serving import load_models
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import NO_MODELS, Bedside, Published
from tests.support.folds import random_batches, records, replayed, state
from tests.support.messy_ward import HOURS, disordered, orderly

seeded = pytest.mark.parametrize("seed", range(3))


@pytest.fixture(scope="module")
def models():
    return load_models()


@seeded
def test_batch_size_and_ticks_change_no_output_and_no_state(seed, models):
    entries = disordered(orderly(seed), seed)
    expected, whole = replayed(entries, models)
    engine = Engine(SiteSettings(), models)
    batches = [engine.apply(*batch) for batch in random_batches(entries, random.Random(seed))]
    assert records(batches) == expected
    assert state(engine) == state(whole)
    published = Published(batches)
    assert len(published.forecasts) > 500
    assert len(published.explanations) >= 3
    assert len({alert.status for alert in published.alerts}) == 4


@pytest.mark.parametrize("seed", range(8))
def test_duplicates_corrections_and_late_events_end_in_the_same_window_and_ode_state(seed):
    def charts(entries):
        _, engine = replayed(entries, NO_MODELS)
        for patient_id in engine.patient_ids():  # The same last event moves each window alike.
            engine.apply(Bedside(patient_id=patient_id).read((HOURS + 21) * 60 + 1, 99).entries)
        return {
            (patient_id, name): value
            for patient_id, fields in state(engine).items()
            for name, value in fields.items()
            if name[0] in "bgh"
        }

    entries = orderly(seed)
    expected = charts(entries)
    assert {name[0] for _, name in expected} == set("bgh")
    assert charts(disordered(entries, seed)) == expected


@seeded
def test_later_events_never_change_an_earlier_output(seed, models):
    entries = disordered(orderly(seed), seed)
    cut_ms = entries[random.Random(seed).randrange(len(entries) // 2, len(entries))].received_ms
    earlier, _ = replayed([e for e in entries if e.received_ms <= cut_ms], models, cut_ms)
    whole, _ = replayed(entries, models)
    assert earlier != whole
    assert earlier == {key: whole[key][: len(payloads)] for key, payloads in earlier.items()}


@seeded
def test_a_restart_from_the_stored_changes_alters_nothing(seed, models):
    entries = disordered(orderly(seed), seed)
    expected, whole = replayed(entries, models)
    chance, stored, batches = random.Random(seed), defaultdict(dict), []
    engine = Engine(SiteSettings(), models)
    for batch in random_batches(entries, chance):
        batches.append(engine.apply(*batch))
        for patient_id, changes in engine.take_changes().items():
            fields = stored[patient_id] | changes
            stored[patient_id] = {name: data for name, data in fields.items() if data is not None}
        if chance.random() < 0.3:
            clock_ms, engine = engine.clock_ms, Engine(SiteSettings(), models)
            engine.clock_ms = clock_ms
            assert not any(engine.restore(*patient) for patient in stored.items())
    assert records(batches) == expected
    assert stored == state(whole)
