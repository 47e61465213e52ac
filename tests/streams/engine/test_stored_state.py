import base64
import json
import random
from pathlib import Path

import pytest

from glycostream_streams.engine import Engine, NewerState
from glycostream_streams.engine.chart import Chart
from tests.support.bedside import Bedside, Published

FROZEN = Path(__file__).parents[2] / "fixtures/formats/patient-state-v1.json"
NOW = 30 * 60


def stay():
    """The timeline that the frozen state was written from."""
    ward = Bedside().admit(
        timezone="Europe/Berlin",
        weight_kg=82,
        age_years=61,
        ward="3 East",
        bed="12",
        thresholds={"low": 80},
        basal_schedule=[{"start": "00:00", "units_per_hour": 0.9}],
    )
    ward.hover(0, NOW - 10, 140).send(NOW - 200, "meal", carbs_g=50)
    ward.send(NOW - 200, "bolus", units=6, event_id="b1")
    ward.send(NOW - 100, "retraction", retracts="b2")
    return ward.read(NOW - 5, 75, 76).acknowledge(NOW, "low", snooze_min=10)


def restored(fields, **options):
    engine = Engine(stay().site, stay().models, **options)
    engine.clock_ms = stay().ms(NOW)
    return engine, engine.restore("p1", fields)


@pytest.fixture
def fields():
    return {name: base64.b64decode(data) for name, data in json.loads(FROZEN.read_text()).items()}


def test_the_first_released_format_opens_whole(fields):
    def what_follows(engine):
        later = Bedside().send(NOW + 1, "bolus", units=20, event_id="b2").read(NOW + 15, 78)
        outputs = engine.apply(later.entries, later.ms(NOW + 20))
        chart = charts.pop()
        effects = chart.body.effects(later.ms(NOW + 15) // 1000, 288)
        return Published([outputs]).alerts, chart.readings.tolist(), bytes(chart.history), effects

    charts = []
    options = {"observer": lambda _id, chart, _at: charts.append(chart)}
    engine, problems = restored(fields, **options)
    *opened, effects = what_follows(engine)
    *expected, expected_effects = what_follows(stay().run(**options).engine)
    assert problems == []
    assert opened == expected
    assert effects == pytest.approx(expected_effects, rel=1e-5)
    assert [(alert.status, alert.bed) for alert in opened[0]] == [("repeated", "12")]


@pytest.mark.parametrize("newer", [{"v": b"99"}, {"b": b"\x63" + bytes(12)}])
def test_a_later_releases_state_is_refused_and_not_overwritten(fields, newer):
    with pytest.raises(NewerState, match="run the release that wrote it"):
        restored(fields | newer)


@pytest.mark.parametrize(
    ("name", "part"), [("p", "profile"), ("s", "alert state"), ("h", "readings"), ("b", "doses")]
)
def test_a_damaged_part_is_named_and_written_afresh(fields, name, part):
    engine, problems = restored(fields | {name: fields[name][:3]})
    assert [part in problem for problem in problems] == [True]
    rewritten = {key: data for key, data in engine.take_changes()["p1"].items() if data}
    assert restored(rewritten)[1] == []


@pytest.mark.parametrize("seed", range(2))
def test_no_damage_stops_an_urgent_low(fields, seed):
    chance = random.Random(seed)
    low = Bedside().read(NOW + 5, 35)
    for _ in range(200):
        name = chance.choice([*"psst", *sorted(fields.keys() - {"v", "b"})])
        data = bytearray(fields[name])
        data[chance.randrange(len(data))] = chance.randrange(256)
        engine, _ = restored(fields | {name: bytes(data)})
        alerts = engine.apply(low.entries, low.ms(NOW + 5)).alerts
        assert any(b'"urgent_low"' in alert.payload for alert in alerts), (name, bytes(data))
        assert len(alerts) < 10


def test_a_chart_that_fails_keeps_its_threshold_alerts_and_spares_the_others(monkeypatch):
    take = Chart.take

    def fail_for_one(chart, entry, now):
        return 1 / 0 if entry.patient_id == "p1" else take(chart, entry, now)

    monkeypatch.setattr(Chart, "take", fail_for_one)
    ward = Bedside().read(0, 45)
    ward.entries += Bedside(patient_id="p2").read(0, 60).entries
    published = ward.run()
    assert [(alert.patient_id, alert.kind) for alert in published.alerts] == [
        ("p1", "urgent_low"),
        ("p2", "low"),
    ]
    assert len(published.errors) == 1
