"""The share of lows after an insulin error that are warned of 30 minutes ahead, in simglucose.

Run from the checkout: python -m benchmarks.insulin_errors [--beside OTHER_CHECKOUT]
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.insulin_errors import scoring
from benchmarks.insulin_errors.scenarios import Trial, trials
from benchmarks.insulin_errors.simulator import ADULTS, SimulatorMissing

DAYS_BEFORE = 3


def simulated(seed: int, work: Path) -> list[Trial]:
    """Simulate every adult, unless `work` holds the trials of this seed."""
    path = work / f"trials-{seed}.json"
    if not path.exists():
        made = [trial for adult in ADULTS for trial in trials(adult, seed, DAYS_BEFORE)]
        path.with_suffix(".partial").write_text(json.dumps(made))
        path.with_suffix(".partial").replace(path)
    return [Trial(*fields) for fields in json.loads(path.read_text())]


def print_table(title: str, figures: dict[str, dict[str, Any]]) -> None:
    heads = ("Scenario", "Trials", "Lows", "Warned 30 min ahead", *scoring.KINDS)
    heads += ("Median lead, min", "Alerted with no low")
    print(f"\n{title}\n\n| {' | '.join(heads)} |\n{'|---' * len(heads)}|")
    for scenario, each in figures.items():
        lows = each["lows"]
        share = f"{each['warned']}, {each['warned'] / lows:.0%}" if lows else ""
        if each["interval"]:
            share += " ({:.0%} to {:.0%})".format(*each["interval"])
        cells = (
            *(scenario, each["trials"], lows, share, *(each[kind] for kind in scoring.KINDS)),
            f"{each['median_lead_min']:g}" if lows else "",
            f"{each['alerted_without_low']} of {each['trials'] - lows}",
        )
        print(f"| {' | '.join(map(str, cells))} |", flush=True)


def main(scratch: Path) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.insulin_errors", description=__doc__)
    parser.add_argument("--beside", type=Path, metavar="DIR", help="also score this checkout")
    parser.add_argument("--seed", type=int, default=0, help="sets the meals and the sensor noise")
    parser.add_argument("--work", type=Path, metavar="DIR", help="keep trials and outputs here")
    options = parser.parse_args()
    if options.beside and not (options.beside / "services" / "glycostream").is_dir():
        parser.error(f"{options.beside} is not a checkout of glycostream")
    work = options.work or scratch
    work.mkdir(parents=True, exist_ok=True)
    every = simulated(options.seed, work)
    scoring.write_events(every, work / "events.jsonl")
    checkouts = {"this": None} | ({"beside": options.beside.resolve()} if options.beside else {})
    for name, checkout in checkouts.items():
        alerts = scoring.replay(work / "events.jsonl", work / name, checkout)
        print_table(
            str(checkout or "This checkout"), scoring.figures(scoring.outcomes(every, alerts))
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        try:
            main(Path(folder))
        except SimulatorMissing as error:
            sys.exit(f"error: {error}")
