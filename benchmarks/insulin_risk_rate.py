"""How often `insulin_risk` opens on real records:

    python benchmarks/insulin_risk_rate.py DATA [--inpatients FOLDER] [--show]

Each person's doses and meals are replayed through the engine. A patient-day is a calendar day
with any insulin recorded. These records hold no missed meals or feeds, so the figure is that of
`unusual_dose`, and it counts real errors along with false alarms. It exits 1 above the target.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import orjson
from scipy.stats import chi2

from glycostream.formats.files import ReadOptions, read_recordings
from glycostream_models.interface import Models
from glycostream_schemas import Event, parse_event
from glycostream_schemas.events import Category
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings
from glycostream_streams.timeline import entry_for
from inpatient_records import stays

TARGET_A_DAY = 0.05
INPATIENTS = "inpatients"


def people(data: Path, inpatients: Path | None) -> Iterator[tuple[str, list[Event]]]:
    """Give each recording or stay, with the name of its data set."""
    for recording in read_recordings([data], ReadOptions()):
        yield recording.dataset, recording.events
    for stay in stays(inpatients) if inpatients else ():
        yield INPATIENTS, [parse_event(event) for event in stay]


def raised(events: list[Event]) -> Iterator[dict[str, str]]:
    """Give each time that the alert opens or is raised again."""
    entries = [entry_for(event) for event in events if event.category != Category.READING]
    for outputs in replay.run(entries, Engine(SiteSettings(), Models(None, None))):
        if outputs.errors:
            sys.exit(outputs.errors[0])
        for alert in (orjson.loads(each.payload) for each in outputs.alerts):
            if alert["kind"] == "insulin_risk" and alert["status"] != "resolved":
                yield alert


def main() -> None:
    """Print a row for each data set."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--inpatients", type=Path, help="The MIMIC-III demo's insulin extracts.")
    parser.add_argument("--show", action="store_true", help="Print each alert's message.")
    arguments = parser.parse_args()
    counts: dict[str, Counter[str]] = {}
    for dataset, events in people(arguments.data, arguments.inpatients):
        given = (e for e in events if getattr(e, "units", 0) or getattr(e, "units_per_hour", 0))
        if days := len({event.at.date() for event in given}):
            alerts = list(raised(events))
            count = Counter([alert["status"] for alert in alerts]) + Counter(days=days, records=1)
            for name in {dataset, INPATIENTS if dataset == INPATIENTS else "all of DATA"}:
                counts.setdefault(name, Counter()).update(count)
            for alert in alerts if arguments.show else ():
                print(dataset, alert["patient_id"], alert["status"], alert["message"])

    print("| Data | Records | Patient-days | Opened | Raised again | Opened a day (95%, Poisson) |")
    for name, count in sorted(counts.items()):
        opened, days = count["opened"], count["days"]
        low = chi2.ppf(0.025, 2 * opened) / 2 / days if opened else 0.0
        high = chi2.ppf(0.975, 2 * opened + 2) / 2 / days
        print(
            f"| {name} | {count['records']} | {days} | {opened} | {count['repeated']} "
            f"| {opened / days:.3f} ({low:.3f} to {high:.3f}) |"
        )
    sys.exit(any(count["opened"] > TARGET_A_DAY * count["days"] for count in counts.values()))


if __name__ == "__main__":
    main()
