"""That the benchmark runs and its baselines do their job. It asserts no speed."""

import json

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app
from glycostream_baselines.quix_ar2 import ar2
from tests.support.programs import require_program


def test_the_quix_baseline_gives_nightscouts_forecast():
    assert ar2(150, 170, 6) == [186, 198, 206, 212, 216, 218]


@pytest.mark.timeout(600)
def test_all_four_answer_the_same_readings():
    require_program("java")
    require_program("mvn")
    arguments = ["bench", "--json", "--patients", "48", "--minutes", "30", "--runs", "1"]
    arguments += ["--part", "throughput", "--part", "workers"]
    result = CliRunner().invoke(build_app("bench"), arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    figures = json.loads(result.stdout)
    assert list(figures["ratios"]) == ["faust_forwarder", "quix_ar2", "direct"]
    ours = figures["glycostream"]
    for name, ratio in figures["ratios"].items():
        assert figures[name]["readings"] == ours["readings"] == 288
        expected = ours["readings_per_cpu_s"] / figures[name]["readings_per_cpu_s"]
        assert ratio == round(expected, 2)
    assert figures["runs"][0]["ratios"] == figures["ratios"]
    for periodic in (ours["periodic"], figures["two_workers"]["periodic"]):
        assert periodic["nights"] == periodic["explanations"] == {"due": 2, "sent": 2}
        assert periodic["snapshots"]["due"] == 24
    assert figures["two_workers"]["readings"] == 288
