import json
import re
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream_models.evaluation.catalogue import METHODS
from tests.support.tracks import MIDNIGHT, wavy_glucose

FORMAT_1 = Path(__file__).parents[2] / "fixtures/formats/evaluation-v1.json"


def invoke(name, *arguments):
    return CliRunner().invoke(build_app(name), [name, *map(str, arguments)])


def write_ward(path, people, days, shift_mg_dl=0):
    with path.open("w") as file:
        for person in range(people):
            for step, mg_dl in enumerate(wavy_glucose(days, 15, person) + shift_mg_dl):
                at = datetime.fromtimestamp(MIDNIGHT + 900 * step, UTC).isoformat()
                events = [{"type": "glucose", "value": mg_dl, "unit": "mg/dL"}]
                if person % 4 and step % 24 == 0:
                    events += [{"type": "bolus", "units": 4}, {"type": "meal", "carbs_g": 40}]
                for event in events:
                    print(json.dumps({"patient_id": f"mrn-{person}", "at": at, **event}), file=file)
    return path


def evaluate(out, *arguments):
    result = invoke("evaluate", *arguments, "--out", out)
    assert result.exit_code == 0, result.exception or result.output
    return json.loads((out / "evaluation.json").read_text())


@pytest.fixture(scope="module")
def cross_validated(tmp_path_factory):
    out = tmp_path_factory.mktemp("evaluation")
    ward = write_ward(out / "ward.jsonl", people=8, days=6)
    only = "served,glucose-only,no-attention,lightgbm,rules,abdulwahab"
    return out, evaluate(out, ward, "--folds", 2, "--effort", 0.01, "--only", only)


def test_cross_validation_sets_the_served_models_against_the_others(cross_validated):
    _, summary = cross_validated
    pairs = {(c["first"], c["second"]) for c in summary["tasks"]["night"]["comparisons"]}

    assert pairs >= {
        ("Served", "LightGBM"),
        ("Served", "Served, no attention"),
        ("Served, pump data withheld", "Served, trained on glucose only"),
        ("Served, pump feed stopping", "Served, trained on glucose only"),
    }
    forecasts = summary["tasks"]["forecast"]["methods"]
    feeds = [name for name in forecasts if name.startswith("Served")]
    assert len({forecasts[n]["with insulin or meals"]["rmse_60"]["value"] for n in feeds}) == 4
    assert summary["groups"]["all"]["readings"] == 8 * 6 * 96
    [note] = summary["notes"]
    assert note.startswith("abdulwahab did not run: it needs the Shanghai")


def test_the_report_stands_alone_and_names_no_patient(cross_validated):
    out, summary = cross_validated
    page = (out / "report.html").read_text()

    links = re.findall(r'(?:src|href)="([^"]{1,10})', page)
    assert {link for link in links if not link.startswith("#")} == {"data:image"}
    assert links.count("data:image") >= 7
    assert f">{summary['tasks']['night']['methods']['Served']['all']['auc']['value']:.3f}<" in page
    assert "mrn-" not in page + json.dumps(summary)


def test_the_json_keeps_every_field_of_format_1(cross_validated):
    def check(old, new):
        if isinstance(old, dict):
            for key in old:
                check(old[key], new[key])
        elif isinstance(old, list) and old:
            check(old[0], new[0])
        else:
            assert isinstance(new, type(old))

    check(json.loads(FORMAT_1.read_text()), cross_validated[1])


def test_shipped_models_are_scored_on_what_replay_publishes_and_need_no_training_library(tmp_path):
    ward = write_ward(tmp_path / "ward.jsonl", people=2, days=3)
    without = "import sys; sys.modules.update(torch=None, lightgbm=None, sklearn=None)"
    script = f"{without}; from glycostream.cli import main; main()"
    command = [sys.executable, "-c", script, "evaluate", ward, "--shipped", "--out", tmp_path]
    subprocess.run(command, check=True)
    tasks = json.loads((tmp_path / "evaluation.json").read_text())["tasks"]
    assert invoke("replay", ward, "--out", tmp_path).exit_code == 0

    def published(name, person):
        records = map(json.loads, (tmp_path / name).read_text().splitlines())
        return [record for record in records if record["patient_id"] == f"mrn-{person}"]

    errors, squares = [], []
    for person in range(2):
        real = wavy_glucose(3, 15, person)
        said = [each["points"][1]["mg_dl"] for each in published("forecasts.jsonl", person)]
        errors += list(said[:-2] - real[2:])
        for day, night in enumerate(published("nightly.jsonl", person)[:2]):
            squares.append((night["probability"] - (real[96 * day + 80 :][:48].min() < 70)) ** 2)
    rmse = tasks["forecast"]["methods"]["Served"]["all"]["rmse_30"]["value"]
    assert rmse == pytest.approx(np.sqrt(np.mean(np.square(errors))), abs=0.02)
    brier = tasks["night"]["methods"]["Served"]["all"]["brier"]["value"]
    assert brier == pytest.approx(np.mean(squares), abs=0.002)


def test_a_model_folder_scores_a_short_stay_with_no_low_and_no_night(cross_validated, tmp_path):
    ward = write_ward(tmp_path / "ward.jsonl", people=1, days=1, shift_mg_dl=100)
    summary = evaluate(tmp_path, ward, "--model", cross_validated[0] / "work/fold-1/served")

    assert summary["tasks"]["forecast"]["methods"]["Served"]["all"]["rmse_30"]["interval"] is None
    assert "warned_default" not in summary["tasks"]["predicted_low"]["methods"]["Served"]["all"]
    assert "the figures are too good" in summary["notes"][0]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "cannot split 2 people into 3 folds"),
        (["--folds", 2, "--only", "served"], "too little data to train on"),
        (["--only", "xgboost"], ", ".join(METHODS)),
        (["--shipped", "--only", "lightgbm"], "without training"),
        (["--shipped", "--folds", 2], "--fine-tune"),
        (["--leave-out-data-sets"], "everyone is of one"),
        (["--leave-out-data-sets", "--folds", 2], "takes no --folds"),
        (["--only", "night,rules"], "for the night risk alone"),
        (["--shipped", "--model", "."], "not both"),
        (["--model", "nowhere"], "manifest.json"),
        (["absent.csv"], "absent.csv"),
        (["--out", "ward.jsonl"], "cannot write to"),
    ],
)
def test_what_cannot_be_done_is_refused_with_its_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = invoke("evaluate", write_ward(tmp_path / "ward.jsonl", people=2, days=1), *arguments)
    assert result.exit_code == 2
    assert cause in result.stderr
