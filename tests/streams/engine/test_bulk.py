"""The kernels and the patients' objects give the same outputs and state, to the bit."""

import random
from collections import Counter, defaultdict

import pytest

from glycostream_models.serving import load_models
from glycostream_streams.engine import Engine, dispatch, held
from glycostream_streams.engine.bulk import ordinary
from glycostream_streams.engine.chart import Chart
from glycostream_streams.engine.patient import REPLACE_ALL
from glycostream_streams.engine.signals import LiveReading
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import NO_MODELS, Bedside, Published
from tests.support.folds import random_batches, records, state
from tests.support.messy_ward import disordered, orderly
from tests.support.steady_ward import steady

DAY_MIN = 24 * 60


@pytest.fixture(scope="module")
def models():
    return load_models()


@pytest.fixture
def by_python(monkeypatch):
    """Counts the events that a chart takes, and the readings that the rules hear."""
    counts, take, on_signal = Counter(), Chart.take, dispatch.on_signal

    def counted_take(chart, entry, now):
        counts[entry.type] += 1
        return take(chart, entry, now)

    def counted_signal(alerts, signal, now):
        counts["heard"] += isinstance(signal, LiveReading)
        on_signal(alerts, signal, now)

    monkeypatch.setattr(Chart, "take", counted_take)
    monkeypatch.setattr(dispatch, "on_signal", counted_signal)
    return counts


def results(entries, models, seed, in_bulk, **as_a_worker):
    """Give the records, and what a store would hold at each of many saves."""
    engine, chance = Engine(SiteSettings(), models, in_bulk=in_bulk), random.Random(seed)
    batches, stored, saves = [], defaultdict(dict), []
    for batch in random_batches(entries, chance):
        batches.append(engine.apply(*batch, **as_a_worker))
        if chance.random() < 0.5 and not engine.is_holding:
            for patient_id, changes in engine.take_changes().items():
                fields = ({} if REPLACE_ALL in changes else stored[patient_id]) | changes
                stored[patient_id] = {name: data for name, data in fields.items() if data}
            saves.append(dict(stored))
    return records([*batches, engine.apply([])]), saves, state(engine)


@pytest.mark.parametrize("seed", range(6))
def test_a_mostly_ordinary_ward_gives_the_same_either_way(seed, models, by_python):
    entries, used = steady(seed), models if seed % 4 else NO_MODELS
    in_bulk = results(entries, used, seed, True)
    with_kernels = by_python.copy()
    by_python.clear()
    assert in_bulk == results(entries, used, seed, False)
    for kind in ("glucose", "temp_basal", "heard"):
        assert 0 < with_kernels[kind] < by_python[kind], kind


@pytest.mark.parametrize("seed", range(2))
def test_so_does_a_disorderly_one(seed, models):
    entries = disordered(orderly(seed), seed)
    assert results(entries, models, seed, True) == results(entries, models, seed, False)


@pytest.mark.parametrize("seed", range(4))
def test_and_one_whose_events_wait_for_their_nights(seed, monkeypatch):
    monkeypatch.setattr(held, "FREE_NIGHTS", seed % 2)
    monkeypatch.setattr(held, "LONGEST_S", 3 * 3600)
    entries = steady(seed)
    published, _, stored = results(entries, NO_MODELS, seed, True, night_budget=0, may_hold=True)
    expected, _, expected_state = results(entries, NO_MODELS, seed, False)
    assert (published, stored) == (expected, expected_state)


def test_no_object_takes_an_ordinary_reading_or_rate(models, by_python):
    bed = Bedside(models).admit().hover(0, 2 * DAY_MIN, 130)
    for minute in range(0, 2 * DAY_MIN, 5):
        bed.send(minute, "temp_basal", units_per_hour=minute % 3 / 2, duration_min=30)
    first, second = (
        [e for e in bed.arrivals() if (e.at_ms < bed.ms(1800)) is b] for b in (True, False)
    )
    engine = Engine(bed.site, models)
    engine.apply(first)
    by_python.clear()
    published = Published([engine.apply(second)])
    assert len(published.forecasts) == sum(entry.type == "glucose" for entry in second) > 200
    assert +by_python == {}


def test_a_rate_far_above_the_usual_is_checked_and_so_is_the_usual_one_that_ends_it():
    bed = with_a_usual_rate()
    bed.send(1802, "basal", units_per_hour=9.0).send(1812, "basal", units_per_hour=1.0)
    assert bed.run().life("insulin_risk") == [(1802, "opened"), (1872, "resolved")]


def test_an_event_that_was_retracted_before_it_came_is_not_taken():
    bed = with_a_usual_rate()
    bed.send(1801, "retraction", retracts="a").send(1801, "retraction", retracts="b")
    without = bed.run()
    bed.read(1802, 40, event_id="a").send(1803, "basal", units_per_hour=0.5, event_id="b")
    published = bed.run()
    assert published.changes() == []
    assert state(published.engine) == state(without.engine)


def test_readings_that_waited_past_a_timer_leave_the_next_one_set(monkeypatch):
    monkeypatch.setattr(held, "FREE_NIGHTS", 1)
    bed, evening = Bedside().admit().hover(1, 881, 130), 840
    engine = Engine(bed.site, NO_MODELS)
    engine.apply([e for e in bed.entries if e.at_ms < bed.ms(evening)], bed.ms(evening - 1))
    # The first after 20:00 goes with the night. The clock passes its `no_data` as the rest wait.
    later = [e for e in bed.entries if e.at_ms > bed.ms(evening)]
    batches = [engine.apply(later, bed.ms(882), night_budget=0, may_hold=True)]
    batches.append(engine.apply([], bed.ms(1000)))
    assert Published(batches).changes() == [(911, "no_data", "opened")]


def with_a_usual_rate():
    return Bedside().admit().send(0, "basal", units_per_hour=1.0).hover(0, 2000, 130)


def test_a_forgotten_patients_row_passes_to_another_with_nothing_of_theirs(models):
    gone = Bedside(patient_id="gone").admit().hover(0, 60, 300).send(61, "discharge")
    late = 8 * DAY_MIN
    gone.hover(late, late + 60, 120)
    entries = gone.arrivals()
    for number in range(20):  # More than the table begins with.
        start = late + 10 * number
        entries += Bedside(patient_id=f"p{number}").hover(start, start + 30, 66 + number).entries
    entries.sort(key=lambda entry: entry.received_ms)

    def run(size, in_bulk):
        engine = Engine(SiteSettings(), models, in_bulk=in_bulk)
        lots = [entries[start : start + size] for start in range(0, len(entries), size)]
        batches = [engine.apply(lot, lot[0].received_ms - 1) for lot in lots]
        return records(batches), state(engine)

    for size in (1, 7, len(entries)):
        assert run(size, True) == run(size, False)


@pytest.mark.parametrize("has_taken", [False, True])
def test_a_kernel_that_fails_costs_no_low(has_taken, models, monkeypatch):
    bed, kernel = Bedside(models).admit().hover(0, 30, 130), ordinary.take_ordinary
    engine = Engine(bed.site, models)
    engine.apply(bed.entries)

    def fail(events, *rest):
        if has_taken:
            kernel(events[:1], *rest)
        raise MemoryError

    monkeypatch.setattr(ordinary, "take_ordinary", fail)
    published = Published([engine.apply(Bedside().read(35, 60, 50).entries)])
    assert published.changes("low", "urgent_low") == [
        (35, "low", "opened"),
        (40, "urgent_low", "opened"),
    ]
    assert "MemoryError" in published.errors[0]
    assert [each.mg_dl for each in published.forecasts] == ([50] if has_taken else [60, 50])
