"""Situations in which a low was once hidden, or an alert was false, through `replay`."""

import json
from pathlib import Path
from typing import NamedTuple

import pytest
from typer.testing import CliRunner

from glycostream.cli import build_app

TIMELINES = Path(__file__).parents[2] / "fixtures" / "timelines"
EVENING = ("--until", "2025-06-10T19:00:00Z")


class ReplayResult(NamedTuple):
    exit_code: int
    said: str
    alerts: list
    rejected: list

    def of(self, kind):
        return [alert for alert in self.alerts if alert["kind"] == kind]

    def changes(self, kind):
        return [(alert["at"][11:16], alert["status"]) for alert in self.of(kind)]


@pytest.fixture
def replay(tmp_path):
    def run(name, *options, edit=None):
        [source] = TIMELINES.glob(f"{name}.json*")
        if edit:
            events = edit([json.loads(line) for line in source.read_text().splitlines()])
            (source := tmp_path / "edited.jsonl").write_text("\n".join(map(json.dumps, events)))
        out = tmp_path / "out"
        arguments = ["replay", str(source), "--out", str(out), *options]
        result = CliRunner().invoke(build_app("replay"), arguments, catch_exceptions=False)
        written = (
            [json.loads(line) for path in out.glob(name) for line in path.read_text().splitlines()]
            for name in ("alerts.jsonl", "rejected.jsonl")
        )
        return ReplayResult(result.exit_code, result.stderr, *written)

    return run


def test_a_discharge_that_arrives_after_the_readmission_ends_nothing(replay):
    result = replay("discharge_overtaken")
    [alert] = result.of("urgent_low")
    assert (alert["status"], alert["mg_dl"], alert["ward"]) == ("opened", 40, "4B")
    assert "No alert could cover" not in result.said


def test_readings_after_a_real_discharge_are_counted(replay):
    result = replay("discharge_overtaken", edit=lambda events: [events[0], *events[2:]])
    assert result.alerts == []
    assert "No alert could cover 1 of the readings: the patient was discharged" in result.said


def test_a_low_on_the_slower_of_two_sensors_alerts_and_stays_open(replay):
    lows = replay("slower_sensor_low").of("urgent_low")
    assert (lows[0]["status"], lows[0]["mg_dl"] < 54) == ("opened", True)
    assert {alert["status"] for alert in lows[1:]} <= {"repeated"}


@pytest.mark.parametrize("is_admitted", [True, False])
def test_a_clock_that_is_ahead_is_named_in_a_critical_alert(replay, is_admitted):
    result = replay("clock_ahead_low", edit=lambda events: events[not is_admitted :])
    faults = result.of("sensor_fault")
    assert (result.exit_code, faults[0]["at"][11:16]) == (0, "12:10")
    assert (faults[-1]["cause"], faults[-1]["severity"]) == ("clock", "critical")
    assert "clock" in faults[-1]["message"]
    assert len({each["origin"] for each in result.rejected}) == len(result.rejected) == 9
    assert all("60.0 min in the future" in each["reason"] for each in result.rejected)
    assert "No alert could cover 9 of the readings: the sender's clock is wrong" in result.said


def test_a_clock_that_is_behind_is_named_too(replay):
    def two_hours_earlier(events):
        return [each | {"at": each["at"].replace("T13", "T11")} for each in events]

    result = replay("clock_ahead_low", edit=two_hours_earlier)
    fault = result.of("sensor_fault")[-1]
    assert (fault["cause"], fault["severity"], result.rejected) == ("clock", "critical", [])


def test_a_status_code_does_not_end_an_urgent_low(replay):
    result = replay("status_code_ends_low")
    assert result.changes("urgent_low")[0] == ("12:00", "opened")
    assert "resolved" not in {alert["status"] for alert in result.alerts}


def test_a_frozen_value_is_a_fault_after_an_hour(replay):
    result = replay("frozen_value")
    assert result.changes("sensor_fault") == [("13:10", "opened")]
    assert result.of("sensor_fault")[0]["cause"] == "frozen"


def test_a_high_counts_its_two_hours_through_short_dips(replay):
    assert replay("high_with_dips").changes("high") == [("14:00", "opened")]


def test_mmol_in_sgv_is_refused_with_the_cause(replay):
    result = replay("mmol_in_sgv_high")
    assert (result.exit_code, result.alerts) == (2, [])
    assert "looks like mmol/L" in result.said
    assert "--unit mmol/L" in result.said


def test_mmol_in_sgv_is_converted_on_request(replay, tmp_path):
    result = replay("mmol_in_sgv_high", "--unit", "mmol/L")
    assert (result.exit_code, result.alerts, result.rejected) == (0, [], [])
    forecasts = (tmp_path / "out" / "forecasts.jsonl").read_text().splitlines()
    assert [json.loads(line)["mg_dl"] for line in forecasts] == [241.2, 253.8, 266.4, 273.6]


def test_a_high_does_not_repeat_without_readings(replay):
    result = replay("high_repeated_blind", *EVENING)
    assert result.changes("high") == [("14:00", "opened"), ("14:11", "acknowledged")]
    assert result.changes("no_data")[0] == ("14:40", "opened")


def test_an_acknowledged_critical_silence_returns_after_30_minutes(replay):
    result = replay("silence_acknowledged", *EVENING)
    assert result.changes("no_data")[:3] == [
        ("12:40", "opened"),
        ("12:42", "acknowledged"),
        ("13:12", "repeated"),
    ]
    assert result.of("no_data")[2]["severity"] == "critical"


def test_an_admission_survives_limits_in_mmol(replay):
    result = replay("limits_in_mmol")
    [alert], [rejected] = result.of("urgent_low"), result.rejected
    assert (alert["ward"], alert["bed"]) == ("4B", "3")
    assert "thresholds.low" in rejected["reason"]
    assert "thresholds.urgent_low" in rejected["reason"]
    assert "1 taken without a wrong field" in result.said
