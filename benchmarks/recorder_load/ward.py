"""A simulated ward's events, and the engine's outputs for them."""

from datetime import UTC, datetime
from typing import NamedTuple

from glycostream.tools.local.simulator import simulate_ward
from glycostream_models.serving import load_models
from glycostream_streams import timeline
from glycostream_streams.engine import Engine
from glycostream_streams.settings import SiteSettings

BEDS = 60
HOURS = 72
BATCH = 500


class Lot(NamedTuple):
    """Some events, and the outputs that they gave, each with its topic."""

    entries: list[timeline.Entry]
    outputs: list[tuple[str, bytes]]


def simulate() -> list[Lot]:
    """Run the ward through the engine."""
    events = simulate_ward(BEDS, datetime(2025, 3, 3, tzinfo=UTC), hours=HOURS)
    entries = [timeline.entry_for(event) for event in events]
    engine, lots = Engine(SiteSettings(), load_models()), []
    for start in range(0, len(entries), BATCH):
        own = entries[start : start + BATCH]
        by_topic = engine.apply(own).by_topic().items()
        lots.append(Lot(own, [(topic, each.payload) for topic, made in by_topic for each in made]))
    return lots
