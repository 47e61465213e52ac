"""Peak memory of `glycostream replay` for a million events, over that for a tenth as many.

Both files hold the same 100 simulated patients. Run: python benchmarks/replay_memory.py
"""

import json
import os
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path

from glycostream.tools.local.simulator import simulate_ward

PATIENTS = 100
EVENTS = (1000, 100_000, 1_000_000)  # The first run only fills the cache of compiled kernels.


def replay(count: int, folder: Path) -> dict[str, float]:
    """Write so many events, and replay them in a process of their own."""
    events = simulate_ward(PATIENTS, datetime(2025, 3, 3, tzinfo=UTC), hours=24 * 365)
    with (folder / "events.jsonl").open("w") as file:
        file.writelines(f"{event.model_dump_json()}\n" for event in islice(events, count))
    command = [sys.executable, "-m", "glycostream", "replay", "events.jsonl", "--out", "out"]
    _, status, usage = os.wait4(subprocess.Popen(command, cwd=folder).pid, 0)
    if status:
        sys.exit("replay failed")
    peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    cpu_s = usage.ru_utime + usage.ru_stime
    return {"events": count, "peak_mb": round(peak_mb), "cpu_s": round(cpu_s, 1)}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        _, short, long = (replay(count, Path(name)) for count in EVENTS)
    ratio = round(long["peak_mb"] / short["peak_mb"], 2)
    print(json.dumps({"short": short, "long": long, "memory_ratio": ratio}, indent=2))
