"""The events of insulin, food and drugs through the commands, and their alert through the pager."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from tests.support.paging import Timeline, config_with, opened, then

START = datetime(2025, 6, 10, 12, tzinfo=UTC)
TREATMENT = [
    {"type": "nutrition", "state": "tube", "carbs_g_per_hour": 9, "starts_at": "soon"},
    {"type": "long_acting", "units": 16, "insulin_type": "Home brew"},
    {"type": "basal", "units_per_hour": 1, "route": "intravenous"},
    {"type": "temp_basal", "percent": 150, "duration_min": 60},
    {"type": "meal", "carbs_g": 10, "duration_min": 30},
    {"type": "medication", "drug_class": "steroid", "name": "prednisolone"},
    {"type": "nutrition", "state": "fasting"},
]


@pytest.fixture
def events(tmp_path):
    readings = [{"type": "glucose", "value": 150 + n % 3, "unit": "mg/dL"} for n in range(12)]
    timed = sorted([*enumerate(readings), *enumerate(TREATMENT)], key=lambda pair: pair[0])
    with (tmp_path / "events.jsonl").open("w") as file:
        for step, event in timed:
            at = (START + timedelta(minutes=5 * step)).isoformat()
            print(json.dumps(event | {"patient_id": "p1", "at": at}), file=file)
    return tmp_path / "events.jsonl"


def run(command, *arguments):
    result = CliRunner().invoke(build_app(command), [command, *map(str, arguments)])
    assert result.exit_code == 0, result.output
    return result


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_replay_takes_every_event_of_a_file_and_warns_of_the_stopped_feed(events, tmp_path):
    run("replay", events, "--out", tmp_path / "out")
    [risk] = [each for each in lines(tmp_path / "out/alerts.jsonl") if each["cause"]]
    assert (risk["cause"], risk["at"]) == ("feed_stopped", "2025-06-10T12:30:00Z")
    assert "1.5 U/h running" in risk["message"] and "Steroid (prednisolone)" in risk["message"]
    assert lines(tmp_path / "out/rejected.jsonl") == []
    first, *_, last = lines(tmp_path / "out/forecasts.jsonl")
    assert first["insulin_on_board_u"] is first["carbs_on_board_g"] is None
    assert last["insulin_on_board_u"] == 0 and 5 < last["carbs_on_board_g"] < 14.5


def test_convert_keeps_them_and_the_report_reads_past_them(events):
    converted = [json.loads(line) for line in run("convert", events).stdout.splitlines()]
    kept = [each for each in converted if each["type"] != "glucose"]
    assert [each["type"] for each in kept] == [each["type"] for each in TREATMENT]
    assert (kept[1]["insulin_type"], kept[3]["percent"]) == ("Home brew", 150)
    assert "151" in run("report", events).stdout


def test_a_pager_file_of_the_older_kinds_pages_it_as_a_low_and_again_when_it_grows():
    routes = [
        {"kinds": ["urgent_low", "no_data", "high", "sensor_fault"], "to": ["doctor"]},
        {"kinds": ["low", "predicted_low", "night_risk"], "to": ["nurses"]},
    ]
    pager, risk = Timeline(config_with(routes)), opened("insulin_risk", cause="no_food")
    assert pager.publish(risk) == [("nurses", "opened", "1")]
    pager.publish(seen := then(risk, "acknowledged", by="nurse-7"))
    assert pager.publish(then(seen, "repeated")) == [("nurses", "repeated", "1")]
