import re
from dataclasses import replace

import numpy as np
import orjson
import pytest
import torch
from scipy.special import expit

from glycostream_models import folder
from glycostream_models.interface import Models
from glycostream_models.night import attribution
from glycostream_models.night.columns import SERIES_WIDTH
from glycostream_models.serving import open_models
from glycostream_models.training.export import night_net
from glycostream_models.training.night import night_logits
from tests.support.bedside import Bedside
from tests.support.modelling import DAY, EVENING, fixed_stay, shipped, ward_tracks, waving

TYPICAL = np.load(folder.SHIPPED / folder.NIGHT_TYPICAL)


@pytest.fixture(scope="module")
def nights():
    return [night for track in ward_tracks() for night in track.nights[1:]]


def bedside():
    return Bedside(Models(None, shipped()[1])).admit()


def without(night, groups):
    kept = [group not in groups for group in attribution.GROUPS]
    [coalition] = np.flatnonzero((kept == attribution.KEPT).all(axis=1))
    removed = attribution.without_groups(night.row, TYPICAL)
    return replace(night, row=np.where(attribution.REMOVED[coalition], removed, night.row))


def test_serving_gives_what_pytorch_gives(nights):
    stored = folder.read_folder(folder.SHIPPED)
    network, settings = night_net(stored), stored.manifest.night
    rows = np.stack([night.row for night in nights])
    expected = expit(settings.slope * night_logits(network, rows) + settings.intercept)
    assessed = shipped()[1].assess(nights)
    np.testing.assert_allclose([each.probability for each in assessed], expected, atol=2e-4)
    np.testing.assert_allclose(shipped()[1].probabilities(nights), expected, atol=1e-4)

    with torch.no_grad():
        attention = network.encoder(torch.from_numpy(rows))[1]
    served = [np.concatenate(list(each.explanation["attention"].values())) for each in assessed]
    np.testing.assert_allclose(served, attention, atol=1e-5)


def test_the_uncertainty_is_that_of_dropout_in_pytorch(nights):
    stored = folder.read_folder(folder.SHIPPED)
    network, settings = night_net(stored), stored.manifest.night
    row = torch.from_numpy(nights[0].row).unsqueeze(0)
    torch.manual_seed(0)
    factors = torch.dropout(torch.ones(5000, network.head.dropout_width), settings.dropout, True)
    with torch.no_grad():
        contexts = network.encoder(row)[0].expand(5000, -1, -1)
        logits = network.head(contexts, row[:, SERIES_WIDTH:].expand(5000, -1), factors)[:, 0]
    spread = (settings.slope * logits + settings.intercept).sigmoid().std().item()
    assert shipped()[1].assess(nights[:1])[0].uncertainty == pytest.approx(spread, rel=0.15)


def test_a_night_repeats_to_the_byte_in_any_company_and_after_a_restart(nights):
    def written(assessment):
        return orjson.dumps(assessment, option=orjson.OPT_SERIALIZE_NUMPY)

    together = shipped()[1].assess(nights)
    restarted = open_models()[1]
    for place in (17, 3, 3, 0):
        assert written(restarted.assess([nights[place]])[0]) == written(together[place])
    assert all(each.uncertainty > 0 for each in together)


def test_removing_the_top_driver_moves_the_risk_more_than_removing_a_random_one(nights):
    model, random = shipped()[1], np.random.default_rng(0)
    moved = []
    for night, assessed in zip(nights, model.assess(nights), strict=True):
        top, *others = (driver["name"] for driver in assessed.explanation["drivers"])
        changed = [without(night, attribution.DRIVERS[n]) for n in (top, random.choice(others))]
        moved.append(np.abs(model.probabilities(changed) - assessed.probability))
    by_top, by_random = np.transpose(moved)
    assert by_top.mean() > 2 * by_random.mean()
    assert (by_top > by_random).mean() >= 0.8


def test_contributions_add_up_to_the_difference_from_a_typical_night(nights):
    model = shipped()[1]
    typical = model.probabilities([without(night, attribution.GROUPS) for night in nights])
    for assessed, base in zip(model.assess(nights), typical, strict=True):
        total = sum(assessed.explanation["contributions"].values())
        assert total == pytest.approx(assessed.probability - base, abs=1e-3)


def test_the_summary_is_two_or_three_sentences_with_units(nights):
    for assessed in shipped()[1].assess(nights):
        summary = assessed.explanation["summary"]
        assert len(summary.split(". ")) in (2, 3)
        assert not re.search(
            r"(under|averaged|about|was) \d+(?![\d.]| (mg/dL|units|g|min))", summary
        )
        assert "nan" not in summary


def test_drivers_name_times_and_amounts():
    explanation = fixed_stay(Models(None, shipped()[1])).explanations[-1]
    texts = {driver.name: driver.text for driver in explanation.drivers}
    assert texts["insulin"] == "The last bolus was 5.5 units at 18:30."
    assert texts["meals"] == "The last recorded meal was 55 g of carbohydrate, at 18:30."
    assert re.match(r"Glucose was \d+ mg/dL at 20:00", texts["evening"])
    for weights in explanation.attention.model_dump().values():
        assert sum(weights) == pytest.approx(1, abs=1e-3)


def test_glucose_alone_is_scored_and_the_absent_inputs_contribute_nothing():
    published = waving(bedside(), EVENING).run()
    [risk], [explanation] = published.nightly, published.explanations
    assert risk.probability is not None
    assert {"insulin", "meals", "weight"} <= set(risk.missing_inputs)
    assert [explanation.contributions[name] for name in ("rag", "rai", "glut4")] == [0, 0, 0]


def test_a_patient_who_keeps_going_low_is_at_risk_and_one_who_runs_high_is_not():
    def last_night(around):
        return waving(bedside(), 3 * DAY + EVENING, around=around).run().nightly[-1]

    assert last_night(around=110).at_risk
    assert not last_night(around=220).at_risk


def test_a_day_with_too_few_readings_is_refused_with_its_reason():
    published = bedside().hover(EVENING - 60, EVENING, 120).run()
    assert published.nightly[0].probability is None
    assert "under 2 hours" in published.nightly[0].reason
    assert not published.explanations


def test_a_day_with_a_long_gap_is_scored_and_says_so():
    published = waving(bedside(), DAY).run(until=DAY + EVENING)
    assert published.nightly[-1].long_gap and "cgm" in published.nightly[-1].missing_inputs
    assert "less certain" in published.explanations[-1].summary
