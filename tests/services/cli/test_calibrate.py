import json
import shutil
import subprocess
import sys
from datetime import UTC, datetime
from pathlib import Path

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream_models import folder
from glycostream_models.serving import load_models
from tests.support.modelling import fixed_stay
from tests.support.tracks import MIDNIGHT, wavy_glucose

FORMAT_1 = Path(__file__).parents[2] / "fixtures" / "formats" / "models-v1"


def invoke(*arguments):
    return CliRunner().invoke(build_app("calibrate"), ["calibrate", *map(str, arguments)])


def write_ward(path, people, days):
    lines = ["patient_id,time,glucose (mg/dL)"]
    for person in range(people):
        for step, mg_dl in enumerate(wavy_glucose(days, 15, person)):
            at = datetime.fromtimestamp(MIDNIGHT + 900 * step, UTC).isoformat()
            lines.append(f"mrn-{person},{at},{mg_dl:.0f}")
    path.write_text("\n".join(lines))
    return path


@pytest.fixture(scope="module")
def ward(tmp_path_factory):
    return write_ward(tmp_path_factory.mktemp("calibrate") / "ward.csv", people=6, days=27)


def check_calibrated(out, start):
    before, after = folder.read_folder(start), folder.read_folder(out)
    assert after.files == before.files
    assert after.manifest.format == before.manifest.format
    assert after.manifest.night != before.manifest.night
    assert "mrn-" not in (out / folder.MANIFEST).read_text()
    old, new = (fixed_stay(load_models(each)) for each in (start, out))
    assert new.forecasts[-1].points == old.forecasts[-1].points
    assert new.nightly[-1].probability != old.nightly[-1].probability
    assert new.nightly[-1].model != old.nightly[-1].model
    return before.manifest, after.manifest


def test_the_shipped_models_are_calibrated_with_no_training_library(ward, tmp_path):
    without = "sys.modules.update(torch=None, onnx=None, lightgbm=None, sklearn=None)"
    script = f"import sys; {without}; from glycostream.cli import main; main()"
    command = [sys.executable, "-c", script, "calibrate", ward, "--out", tmp_path / "new" / "site"]
    printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout

    before, after = check_calibrated(tmp_path / "new" / "site", folder.SHIPPED)
    assert after.low_warnings != before.low_warnings
    brier = after.held_out["calibration"]["night"]["brier"]
    assert brier["after"]["value"] < brier["before"]["value"]
    assert f"{brier['after']['value']:.3f} (" in printed and "default: lows warned" in printed


def test_a_folder_of_format_1_is_calibrated_in_one_part_over_another_folder(ward, tmp_path):
    out = shutil.copytree(folder.SHIPPED, tmp_path / "site")
    result = invoke(ward, "--from", FORMAT_1, "--only", "night", "--out", out, "--force")
    assert result.exit_code == 0, result.exception or result.output
    before, after = check_calibrated(out, FORMAT_1)
    assert after.low_warnings == before.low_warnings
    record = json.loads((out / folder.MANIFEST).read_text())["trained_on"]
    assert record["calibrations"] == [{"people": {"table": 6}, "parts": ["night"]}]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "too little data to calibrate night (whole nights: 2 of 150 needed"),
        (["--only", "forecast"], "--only takes night or predicted_low"),
        (["--from", "nowhere"], "manifest.json"),
        (["--out", "old"], "add --force"),
        (["--from", "old", "--out", "./old", "--force"], "another folder"),
        (["--out", "ward.csv/site"], "cannot write to"),
        (["absent.csv"], "absent.csv"),
    ],
)
def test_what_cannot_be_done_is_refused_and_writes_nothing(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(FORMAT_1, "old")
    result = invoke(write_ward(tmp_path / "ward.csv", people=2, days=2), "--out", "new", *arguments)
    assert result.exit_code == 2
    assert cause in result.stderr
    assert not Path("new").exists() and folder.read_folder(Path("old")) == folder.read_folder(
        FORMAT_1
    )
