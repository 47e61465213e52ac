"""Runs a timeline through the engine in several ways, and gives results that can be compared."""

from collections import defaultdict

from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import Bedside
from tests.support.messy_ward import HOURS

END_MS = Bedside().ms((HOURS + 21) * 60)


def records(batches):
    """Each topic's payloads for each patient, in the order published."""
    found = defaultdict(list)
    for outputs in batches:
        assert outputs.errors == []
        for topic, published in outputs.by_topic().items():
            for patient_id, _, payload in published:
                found[topic, patient_id].append(payload)
    return dict(found)


def state(engine):
    return {patient_id: engine.snapshot(patient_id) for patient_id in engine.patient_ids()}


def replayed(entries, models, until_ms=END_MS):
    engine = Engine(SiteSettings(), models)
    return records(replay.run(entries, engine, until_ms)), engine


def random_batches(entries, chance):
    """Yield (entries, tick). A tick promises that nothing earlier is still to come."""
    start = 0
    while start < len(entries):
        end = start + chance.choice([1, 1, 2, 7, 60, 400])
        next_ms = entries[end].received_ms if end < len(entries) else END_MS
        yield entries[start:end], next_ms - 1 if chance.random() < 0.5 else None
        start = end
    yield [], END_MS
