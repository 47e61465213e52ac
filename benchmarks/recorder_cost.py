"""What the recorder costs in time and disk: python benchmarks/recorder_cost.py [writes|service]

`writes` puts a simulated ward through the writer alone, and gives the bytes by table. `service`
runs the whole recorder from Apache Kafka, for a site of a million patients. In both, the baseline
is PostgreSQL storing the same records unread, one row each.
"""

import json
import sys
import tempfile
from pathlib import Path
from typing import Any

from glycostream.tools import local
from recorder_load import service, ward, writes

PARTS = ("writes", "service")


def measure(parts: tuple[str, ...] = PARTS) -> dict[str, Any]:
    """Give the time and the bytes for a reading, with its share of all that comes with it."""
    figures: dict[str, Any] = {}
    lots = ward.simulate()
    with tempfile.TemporaryDirectory() as folder, local.postgres(Path(folder)) as server:
        if "writes" in parts:
            figures |= writes.measure(server, lots)
        if "service" in parts:
            figures["service"] = service.measure(server, lots, Path(folder))
    return figures


if __name__ == "__main__":
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    print(json.dumps(measure(tuple(sys.argv[1:]) or PARTS)))
