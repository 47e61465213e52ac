"""Without models, doses or compiled code, threshold alerts are the full engine's to the byte."""

import json
import random

import numpy as np
import pytest

from glycostream_models.interface import READING
from glycostream_schemas.alert_kinds import KINDS
from glycostream_streams.engine import Engine, trace
from glycostream_streams.settings import SiteSettings
from glycostream_streams.worker.thresholds import (
    THRESHOLD_KINDS,
    ThresholdFilter,
    threshold_engine,
)
from tests.support.bedside import Bedside, steerable_models
from tests.support.folds import END_MS
from tests.support.interpreted import never_compiled
from tests.support.messy_ward import disordered, in_arrival_order, orderly


def both(entries, stored_until_ms, until_ms):
    """Give each engine's outputs after that time, from the state that the full one had then."""
    full = Engine(SiteSettings(), steerable_models(), is_one_partition=True)
    full.apply([each for each in entries if each.received_ms <= stored_until_ms], stored_until_ms)
    stored = {patient_id: full.snapshot(patient_id) for patient_id in full.patient_ids()}
    later = [each for each in entries if each.received_ms > stored_until_ms]
    with never_compiled():
        engine = threshold_engine(SiteSettings())
        engine.clock_ms = stored_until_ms
        assert not any(engine.restore(*each) for each in stored.items())
        outputs = ThresholdFilter().of(engine.apply(later, until_ms))
    assert outputs.errors == outputs.nightly == outputs.forecasts == []
    return full.apply(later, until_ms), outputs


def of_kinds(outputs, kinds=KINDS):
    """List those alerts' records, in each patient's order."""
    wanted = (each for each in outputs.alerts if json.loads(each.payload)["kind"] in kinds)
    return sorted(wanted, key=lambda each: each.patient_id)


def kinds_in(outputs):
    return {json.loads(each.payload)["kind"] for each in outputs.alerts}


def eventful_stay():
    """Medication, doses that raise alerts, a schedule, a transfer, and a second stay."""
    bed = Bedside(patient_id="eventful")
    schedule = [{"start": "00:00", "units_per_hour": 1.0}]
    bed.admit(weight_kg=70, basal_schedule=schedule).hover(0, 590, 120)
    bed.send(580, "bolus", units=60, event_id="large").send(585, "nutrition", state="fasting")
    bed.send(605, "medication", drug_class="sulfonylurea", event_id="tablet")
    bed.read(595, 95, 90, 80, 65, 50, 48).admit(622, ward="B", weight_kg=50)
    bed.send(630, "retraction", retracts="large").send(640, "retraction", retracts="tablet")
    bed.hover(625, 800, 320).read(805, *[150] * 14).send(900, "discharge")
    return bed.admit(960, basal_schedule=schedule).read(965, 60, 50).entries


@pytest.mark.parametrize("seed", range(2))
def test_a_messy_ward_gets_the_same_threshold_alerts(seed):
    entries = in_arrival_order(disordered(orderly(seed, patients=2), seed) + eventful_stay())
    full, outputs = both(entries, Bedside().ms(600 * seed), END_MS)
    assert of_kinds(outputs) == of_kinds(full, THRESHOLD_KINDS)
    assert kinds_in(outputs) == THRESHOLD_KINDS
    assert kinds_in(full) == set(KINDS)


def test_a_merge_waits_for_the_full_engine_and_an_earlier_one_goes_on():
    earlier = Bedside(patient_id="earlier").read(0, 100).send(1, "merge", into="a").read(20, 50)
    later = Bedside(patient_id="later").send(0, "bolus", units=4).read(15, 50)
    later.send(18, "merge", into="b").read(20, 45)
    full, outputs = both(in_arrival_order(earlier.entries + later.entries), *map(later.ms, (9, 21)))

    assert [each.patient_id for each in full.passed_on] == ["b", "a", "b"]
    assert outputs.passed_on == [full.passed_on[1]]
    opened, moved = of_kinds(full, ["urgent_low"])
    assert json.loads(moved.payload)["status"] == "resolved" and outputs.alerts == [opened]


def test_the_interpreter_describes_a_trace_as_the_compiler_does():
    chance = random.Random(0)
    traces = []
    for _ in range(3000):
        readings = np.zeros(12, READING)
        readings["at"] = np.cumsum(chance.choices([300, 300, 299, 60, 900], k=12))
        level = chance.uniform(45, 300)
        readings["mg_dl"] = [round(level + chance.uniform(-7.5, 7.5), 1) for _ in range(12)]
        readings["mg_dl"][-1] = round(readings["mg_dl"][:-3].min() - chance.choice([0.3, 25]), 1)
        readings.flags.writeable = False
        traces.append(readings)
    wanted = [trace.describe(each, 10**6) for each in traces]
    with never_compiled():
        np.testing.assert_array_equal([trace.describe(each, 10**6) for each in traces], wanted)
    assert {each[-1] for each in wanted} == {False, True}
