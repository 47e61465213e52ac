import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream.tools.local.simulator import simulate_ward
from glycostream_schemas import topics
from tests.support.bedside import SCHEMAS
from tests.support.shared import shared_path

START = datetime(2025, 3, 3, 6, tzinfo=UTC)
REFERENCE = Path(__file__).parents[2] / "models/physiology/reference"


def at(minute):
    return (START + timedelta(minutes=minute)).isoformat()


def event(minute, type, **fields):
    return json.dumps({"type": type, "patient_id": "p1", "at": at(minute), **fields})


def reading(minute, value, **fields):
    return event(minute, "glucose", value=value, unit="mg/dL", **fields)


@pytest.fixture
def replay(tmp_path):
    def run(source, *options, env=None):
        if isinstance(source, list):
            lines, source = source, tmp_path / "events.jsonl"
            source.write_text("\n".join(lines))
        arguments = ["replay", str(source), "--out", str(tmp_path / "out"), *options]
        result = CliRunner().invoke(build_app("replay"), arguments, env=env, catch_exceptions=False)
        result.files = {
            path.stem: [json.loads(line) for line in path.read_text().splitlines()]
            for path in tmp_path.glob("out/*")
        }
        return result

    return run


def test_a_ward_gets_forecasts_and_an_explained_risk_each_night(replay):
    events = list(simulate_ward(3, START, 48))
    result = replay([each.model_dump_json() for each in events])
    assert result.exit_code == 0
    assert {f"{name}.jsonl" for name in result.files} == set(topics.OUTPUT_FILES.values())
    parsed = {name: list(map(SCHEMAS[name].model_validate, result.files[name])) for name in SCHEMAS}
    assert len(parsed["forecasts"]) == sum(each.type == "glucose" for each in events)
    assert len(parsed["nightly"]) == len(parsed["explanations"]) == 6
    assert parsed["alerts"]
    assert all(p.p10 <= p.mg_dl <= p.p90 for each in parsed["forecasts"] for p in each.points)


def test_bad_lines_are_counted_kept_with_their_reason_and_stop_nothing(replay):
    lines = ["{broken", reading(0, "many"), reading(30, 100, received_at=at(1)), reading(5, 50)]
    result = replay(lines)
    rejected = sorted(result.files["rejected"], key=lambda record: record["origin"])
    assert (result.exit_code, "3 rejected" in result.stderr) == (0, True)
    assert [record["payload"] for record in rejected] == lines[:3]
    assert [record["origin"][-2:] for record in rejected] == [":1", ":2", ":3"]
    assert "future" in rejected[2]["reason"]
    assert [alert["kind"] for alert in result.files["alerts"]] == ["urgent_low"]


def test_received_at_decides_what_is_live(replay):
    result = replay([reading(0, 50, received_at=at(60)), reading(55, 120, received_at=at(56))])
    assert (len(result.files["forecasts"]), result.files["alerts"]) == (1, [])


@pytest.mark.parametrize(
    ("options", "kinds"),
    [
        ([], ["low"]),
        (["--until", at(5)], []),
        (["--until", at(45)], ["low", "low", "no_data", "no_data"]),
    ],
)
def test_the_clock_stops_at_the_last_arrival_or_where_it_is_told(replay, options, kinds):
    alerts = replay([reading(0, 200), reading(10, 65)], *options).files["alerts"]
    assert [alert["kind"] for alert in alerts] == kinds


@pytest.mark.parametrize(
    ("lines", "options", "env", "cause"),
    [
        ([], [], {}, "empty"),
        ([reading(0, -1)], [], {}, "rejected"),
        ([reading(0, 100)], ["--until", "tonight"], {}, "--until"),
        ([reading(0, 100)], [], {"GLYCOSTREAM_MODEL_DIR": "absent"}, "absent"),
    ],
)
def test_with_nothing_to_replay_it_exits_2_with_the_cause(replay, lines, options, env, cause):
    result = replay(lines, *options, env=env)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def test_the_physiology_file_follows_the_reference(replay):
    day = json.loads((REFERENCE / "scenarios.json").read_text())["scenarios"]["5_pump_day"]
    lines = [
        event(0, "admission", timezone="UTC", weight_kg=day["weight_kg"]),
        *(event(e["t_min"], "basal", units_per_hour=e["u_per_h"]) for e in day["basal"]),
        *(event(e["t_min"], "meal", carbs_g=e["carbs_g"]) for e in day["meals"]),
        *(event(e["t_min"], "bolus", units=e["units"]) for e in day["boluses"]),
    ]
    marks = replay(lines, "--physiology", "--until", at(day["duration_min"])).files["physiology"]
    expected = list(csv.DictReader((REFERENCE / day["file"]).read_text().splitlines()))
    assert [datetime.fromisoformat(mark["at"]).isoformat() for mark in marks] == [
        at(int(row["t_min"])) for row in expected
    ]
    for name, column in {"rag": "Rag", "rai": "Rai", "insulin": "I", "glut4": "GLUT4"}.items():
        values = [float(row[column]) for row in expected]
        close = pytest.approx(values, rel=0.005, abs=1e-4 * max(values))
        assert [mark[name] for mark in marks] == close


def test_a_real_patient_replays_with_no_error(replay):
    result = replay(shared_path("data/azt1d/Subject 5.csv"))
    nights = [night["night"] for night in result.files["nightly"]]
    assert result.exit_code == 0
    assert len(nights) == len(set(nights)) > 40
    assert len(result.files["explanations"]) >= 0.85 * len(nights)
