"""Counts the snapshots, nights and explanations of a measured stretch, beside those that were due.

A worker that fell behind with them would look cheaper than it is.
"""

import time
from typing import Final

import orjson

from glycostream.tools.bench.environment import BenchEnvironment, Pipeline
from glycostream_schemas import topics
from glycostream_streams.runtime.topics import SNAPSHOTS
from glycostream_streams.store.snapshots import CHECKPOINT_KEY
from glycostream_streams.worker.settings import WorkerSettings

_SNAPSHOT_MIN: Final = WorkerSettings.model_fields["snapshot_minutes"].default
_STILL_S: Final = 0.5


class PeriodicWork:
    """Counts from the moment at which it is made."""

    def __init__(self, bench: BenchEnvironment, pipeline: Pipeline) -> None:
        self._bench = bench
        self._topic = pipeline.settings.topic
        self.wait_for_snapshots()
        self._starts = {
            name: bench.ends(self._topic(name))
            for name in (SNAPSHOTS, topics.NIGHTLY, topics.EXPLANATIONS)
        }

    def wait_for_snapshots(self) -> None:
        """Wait until no more come. They follow the write to Redis, and no heartbeat covers them."""
        earlier = None
        while (count := self._bench.records(self._topic(SNAPSHOTS))) != earlier:
            earlier = count
            time.sleep(_STILL_S)

    def figures(self, patients: int, minutes: int, nights_due: int) -> dict[str, dict[str, int]]:
        """Give how many of each a live run would have sent in these minutes, and this one has."""
        snapshots, nights, explanations = (
            self._bench.read(self._topic(name), starts) for name, starts in self._starts.items()
        )
        scored = [orjson.loads(value)["probability"] is not None for _, value in nights]
        return {
            "snapshots": {
                "due": int(patients * minutes / _SNAPSHOT_MIN),
                "sent": sum(key != CHECKPOINT_KEY for key, _ in snapshots),
            },
            "nights": {"due": nights_due, "sent": len(scored)},
            "explanations": {"due": sum(scored), "sent": sum(1 for _ in explanations)},
        }
