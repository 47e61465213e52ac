"""Replays trials with `glycostream replay`, and counts the lows that were warned of in time."""

import json
import os
import subprocess
import sys
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Final, NamedTuple

import numpy as np

from benchmarks.insulin_errors.scenarios import NO_ERROR, SCENARIOS, START, Trial
from glycostream_models.training.labels import low_onsets

KINDS: Final = ("predicted_low", "insulin_risk")
IN_TIME_MIN: Final = 30

_SOURCE_FOLDERS: Final = ("schemas", "models", "streams", "services")
_RESAMPLES: Final = 1000


class TrialOutcome(NamedTuple):
    """Minutes from the error to the first low, and to the first opening of each kind of alert."""

    trial: Trial
    low_min: float | None
    opened_min: dict[str, float]

    def lead_min(self, kinds: Sequence[str] = KINDS) -> float:
        """Give how long before the low one of these kinds opened; 0 if none did."""
        opened = [self.opened_min[kind] for kind in kinds if kind in self.opened_min]
        return max((self.low_min or 0) - min(opened, default=np.inf), 0)


def write_events(trials: Sequence[Trial], path: Path) -> None:
    """Write the trials as JSON Lines, each as a patient of its own."""
    with path.open("w") as file:
        for place, trial in enumerate(trials):
            patient = {"patient_id": f"trial-{place}"}
            file.writelines(f"{json.dumps(event | patient)}\n" for event in trial.events)


def replay(events: Path, out: Path, checkout: Path | None = None) -> list[dict[str, Any]]:
    """Give the alerts of this glycostream, or of another checkout with its own shipped weights."""
    env = dict(os.environ)
    if checkout:
        env = {name: value for name, value in env.items() if name != "GLYCOSTREAM_MODEL_DIR"}
        env["PYTHONPATH"] = os.pathsep.join(str(checkout / name) for name in _SOURCE_FOLDERS)
    command = [sys.executable, "-m", "glycostream", "replay", str(events), "--out", str(out)]
    subprocess.run(command, env=env, check=True, stdout=sys.stderr.fileno())
    return [json.loads(line) for line in (out / "alerts.jsonl").read_text().splitlines()]


def outcomes(trials: Sequence[Trial], alerts: Sequence[dict[str, Any]]) -> list[TrialOutcome]:
    """Match alerts to trials. One that opened before the error is no warning of it."""
    opened: dict[int, dict[str, float]] = defaultdict(dict)
    for alert in alerts:
        place = int(alert["patient_id"].removeprefix("trial-"))
        after_min = _minute(alert["opened_at"]) - trials[place].error_min
        if alert["kind"] in KINDS and after_min >= 0:
            first = opened[place].get(alert["kind"], after_min)
            opened[place][alert["kind"]] = min(first, after_min)
    return [TrialOutcome(each, _low_min(each), opened[place]) for place, each in enumerate(trials)]


def figures(every: Sequence[TrialOutcome]) -> dict[str, dict[str, Any]]:
    """Give each scenario's figures, and those of all errors together."""
    anyway = {
        each.trial.branch
        for each in every
        if each.trial.scenario == NO_ERROR and each.low_min is not None
    }
    kept = [each for each in every if each.trial.branch not in anyway]
    groups = {name: [each for each in kept if each.trial.scenario == name] for name in SCENARIOS}
    groups["every error"] = [each for each in kept if each.trial.scenario != NO_ERROR]
    return {name: _group_figures(group) for name, group in groups.items()}


def _group_figures(group: Sequence[TrialOutcome]) -> dict[str, Any]:
    lows = [each for each in group if each.low_min is not None]
    return {
        "trials": len(group),
        "lows": len(lows),
        "warned": sum(each.lead_min() >= IN_TIME_MIN for each in lows),
        "interval": _interval(lows),
        **{kind: sum(each.lead_min([kind]) >= IN_TIME_MIN for each in lows) for kind in KINDS},
        "median_lead_min": float(np.median([each.lead_min() for each in lows])) if lows else None,
        "alerted_without_low": sum(bool(each.opened_min) for each in group if each.low_min is None),
    }


def _interval(lows: Sequence[TrialOutcome]) -> list[float] | None:
    """Give the 95% interval of the share warned, by resampling adults."""
    adults, adult_of = np.unique([each.trial.adult for each in lows], return_inverse=True)
    if len(adults) < 5:
        return None
    chances = np.full(len(adults), 1 / len(adults))
    weights = np.random.default_rng(0).multinomial(len(adults), chances, _RESAMPLES)[:, adult_of]
    shares = weights @ [each.lead_min() >= IN_TIME_MIN for each in lows] / weights.sum(axis=1)
    return np.quantile(shares, [0.025, 0.975]).round(2).tolist()


def _low_min(trial: Trial) -> float | None:
    readings = [event for event in trial.events if event["type"] == "glucose"]
    at_s = np.array([60 * _minute(event["at"]) for event in readings], np.int64)
    onsets_min = low_onsets(at_s, np.array([event["value"] for event in readings], np.float32)) / 60
    later = onsets_min[onsets_min > trial.error_min]
    return float(later[0] - trial.error_min) if len(later) else None


def _minute(stamp: str) -> float:
    return (datetime.fromisoformat(stamp) - START).total_seconds() / 60
