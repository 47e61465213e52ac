"""Named insulins, feeds and medications through the engine, and what it stores of them."""

import json
import random
from collections import defaultdict
from pathlib import Path

import pytest
from pytest import approx

from glycostream_models.serving import load_models
from glycostream_streams.engine import Engine
from glycostream_streams.engine.dosing.therapy import Therapy
from glycostream_streams.settings import SiteSettings
from tests.support.bedside import NO_MODELS, Bedside, Published
from tests.support.dosing import HOUR, life, only, weighed
from tests.support.folds import random_batches, records, replayed, state
from tests.support.messy_ward import HOURS, disordered, in_arrival_order

FROZEN = Path(__file__).parents[2] / "fixtures/formats/therapy-v1.json"


def effects(ward, minute):
    """Rag, Rai and plasma insulin, as a model would see them at that minute."""
    seen = []
    published = ward.read(minute, 120).run(
        observer=lambda _, chart, at: seen.append(chart.body.effects(at, 1)[0, :3].tolist())
    )
    assert published.errors == []
    return seen[-1]


def test_the_insulin_decides_the_curve_whichever_type_carries_it():
    def rai(kind, name):
        return effects(weighed(100).send(0, kind, units=12, insulin_type=name), 270)[1]

    assert rai("bolus", "NPH") == rai("long_acting", "nph") == approx(720 / 270 / 2.71828, 1e-4)
    assert rai("long_acting", "rapid") == rai("bolus", None)


@pytest.mark.parametrize("kind", ["bolus", "long_acting"])
@pytest.mark.parametrize("name", ["Insuwin XR", 7, ""])
def test_an_unknown_insulin_keeps_the_dose(kind, name):
    unnamed = effects(weighed().send(0, kind, units=8), 60)
    assert effects(weighed().send(0, kind, units=8, insulin_type=name), 60) == unnamed
    assert unnamed[1] > 0


def test_infusions_shares_long_meals_and_feeds_reach_the_models():
    ward = weighed(100).send(0, "basal", units_per_hour=2, route="intravenous")
    ward.send(0, "temp_basal", percent=50, duration_min=600)
    ward.send(0, "nutrition", state="parenteral", carbs_g_per_hour=6, starts_at=ward.time(30))
    assert effects(ward, 25)[0] == 0
    assert effects(ward, 300) == approx([1, 0, 41.288], rel=1e-4)
    grazing = weighed(100).send(0, "meal", carbs_g=144, duration_min=1440)
    assert effects(grazing, 1400)[0] == approx(0.9, rel=0.001)


@pytest.mark.parametrize("discharge_arrives", [HOUR, 3 * HOUR])
def test_a_new_stay_inherits_no_infusion_and_no_fast(discharge_arrives):
    ward = weighed().send(5, "basal", units_per_hour=1, route="intravenous")
    ward.send(5, "nutrition", state="fasting").send(HOUR, "discharge", arrives=discharge_arrives)
    ward.admit(2 * HOUR).send(9 * HOUR, "bolus", units=6)
    assert effects(ward, 9 * HOUR) == approx([0, 0, 0], abs=1e-6)
    assert life(ward.run()) == []


def test_a_discharge_that_is_withdrawn_ends_no_infusion():
    ward = weighed(100).send(5, "basal", units_per_hour=1, route="intravenous")
    ward.send(HOUR, "discharge", event_id="d").admit(2 * HOUR)
    assert effects(ward.send(3 * HOUR, "retraction", retracts="d"), 5 * HOUR)[2] > 41


def test_a_dose_from_before_the_admission_is_judged_by_the_weight_that_it_brings():
    assert life(Bedside().send(0, "bolus", units=12).admit(20, weight_kg=18).run()) == [
        (20, "opened")
    ]
    returning = weighed().send(5, "discharge").send(HOUR, "bolus", units=60).admit(2 * HOUR)
    assert life(returning.run()) == [(2 * HOUR, "opened")]


def test_a_risk_returns_when_the_food_that_covered_it_is_withdrawn():
    ward = weighed().send(0, "bolus", units=32).send(20, "meal", carbs_g=400, event_id="m")
    changes = life(ward.send(30, "retraction", retracts="m").run())
    assert changes == [(0, "opened"), (20, "resolved"), (30, "opened")]


@pytest.mark.parametrize(
    ("drug_class", "hours", "words"),
    [
        ("sulfonylurea", 36, "Sulfonylurea (Drug <1>) given 3 h ago"),
        ("glinide", 6, "Glinide (Drug <1>) given 3 h ago"),
        ("steroid", 48, "Steroid (Drug <1>) given 3 h ago"),
        ("sensor_interference", 24, "the sensor may read falsely high"),
    ],
)
def test_alerts_state_a_medication_for_as_long_as_it_acts(drug_class, hours, words):
    def message(minute):
        ward = weighed().send(0, "medication", drug_class=drug_class, name="Drug <1>")
        return next(a for a in ward.read(minute, 60).run().alerts if a.kind == "low").message

    assert words in message(3 * HOUR) and "%" not in message(3 * HOUR)
    assert "Drug" in message(hours * HOUR - 1) and "Drug" not in message(hours * HOUR)


def test_a_withdrawn_medication_uncovers_the_dose_before():
    ward = weighed().send(0, "medication", drug_class="sulfonylurea")
    ward.send(HOUR, "medication", drug_class="sulfonylurea", event_id="m")
    ward.send(2 * HOUR, "retraction", retracts="m").send(3 * HOUR, "bolus", units=50)
    assert "Sulfonylurea given 3 h ago" in only(ward.run())[0].message


def test_a_night_explanation_states_a_medication_and_its_risk_stays_the_same():
    models = load_models()
    plain, treated = (Bedside(models).admit().hover(0, 14 * HOUR, 120) for _ in range(2))
    treated.send(2 * HOUR, "medication", drug_class="sulfonylurea", name="glipizide")
    plain, treated = plain.run(), treated.run()
    assert treated.nightly == plain.nightly and treated.forecasts == plain.forecasts
    summary = treated.explanations[0].summary.removeprefix(plain.explanations[0].summary)
    assert summary.startswith(" Not counted in this risk: Sulfonylurea (glipizide) given 12 h ago")


def eventful(seed):
    chance, ward = random.Random(seed), weighed()
    ward.hover(0, HOURS * HOUR, chance.choice([100, 200]), every=15)
    for number in range(70):
        minute = chance.randrange(1, HOURS * HOUR)
        insulin = chance.choice([None, "regular", "nph", "degludec", "mix-70-nph-30-rapid"])
        kind, fields = chance.choice(
            [
                ("bolus", {"units": chance.choice([2, 6, 6, 50]), "insulin_type": insulin}),
                ("bolus", {"units": 5}),
                ("meal", {"carbs_g": chance.choice([0, 0, None, 60])}),
                ("nutrition", {"state": chance.choice(["eating", "fasting", "tube"])}),
                ("nutrition", {"state": "fasting", "starts_at": ward.time(minute + 200)}),
                ("basal", {"units_per_hour": chance.choice([0, 1, 20]), "route": "intravenous"}),
                ("temp_basal", {"percent": chance.choice([0, 500]), "duration_min": 90}),
                ("medication", {"drug_class": chance.choice(["steroid", "glinide"])}),
            ]
        )
        ward.send(minute, kind, event_id=f"d{number}", **fields)
    return disordered(in_arrival_order(ward.entries), seed)


@pytest.mark.parametrize("seed", range(12))
def test_batches_and_restarts_change_no_alert_and_no_state(seed):
    entries = eventful(seed)
    expected, whole = replayed(entries, NO_MODELS)
    chance, stored, batches = random.Random(seed), defaultdict(dict), []
    engine = Engine(SiteSettings(), NO_MODELS)
    for batch in random_batches(entries, chance):
        batches.append(engine.apply(*batch))
        for patient_id, changes in engine.take_changes().items():
            fields = stored[patient_id] | changes
            stored[patient_id] = {name: data for name, data in fields.items() if data is not None}
        clock_ms, engine = engine.clock_ms, Engine(SiteSettings(), NO_MODELS)
        engine.clock_ms = clock_ms
        assert not any(engine.restore(*patient) for patient in stored.items())
    assert records(batches) == expected and stored == state(whole)
    assert life(Published(batches))


def test_the_first_stored_format_still_opens():
    data = bytes.fromhex(json.loads(FROZEN.read_text())["i"])
    therapy = Therapy.unpack(data)
    assert [finding.check for finding in therapy.findings] == ["bolus", "no_food"]
    assert [(each.drug_class, each.name) for each in therapy.medications] == [("steroid", "x")]


def test_damaged_findings_cost_nothing_else():
    ward = weighed().send(0, "bolus", units=50)
    fields = ward.run().engine.snapshot("p1")
    engine = Engine(ward.site, NO_MODELS)
    (problem,) = engine.restore("p1", fields | {"i": fields["i"][:-9]})
    assert problem.startswith("damaged dose findings")
    assert engine.snapshot("p1") == {name: data for name, data in fields.items() if name != "i"}
