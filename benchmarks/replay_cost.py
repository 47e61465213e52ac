"""CPU time of `glycostream replay` for 90 days of one patient with a pump, and where it goes.

The whole and the start are measured on the command, with its kernels compiled; the start is a
replay of one day. Reading and the engine are measured in this process, and the rest, which is
validation, writing and garbage collection, is what they leave. Each is the least of three runs.
Run: python benchmarks/replay_cost.py [FORMAT or PATH...]
"""

import gc
import json
import os
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path

from export_size import FORMATS
from glycostream.formats.files import ReadOptions, Row, in_arrival_order, read_files
from glycostream_models.serving import load_models
from glycostream_streams import replay
from glycostream_streams.engine import Engine
from glycostream_streams.intake.validation import validate
from glycostream_streams.settings import SiteSettings

DAYS = 90
RUNS = 3
ZONE = "Europe/London"


def command_s(path: Path, folder: Path) -> float:
    """Give the CPU time of the command, in a process of its own."""
    arguments = ["replay", str(path), "--timezone", ZONE, "--out", str(folder / "out")]
    command = [sys.executable, "-m", "glycostream", *arguments]
    # With its bytecode kept, as in an installation.
    env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "pyc")}
    process = subprocess.Popen(command, stderr=subprocess.DEVNULL, env=env)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{path}: replay failed")
    return usage.ru_utime + usage.ru_stime


def own_s(work: Callable[[], object]) -> float:
    """Give the CPU time of a call, without collecting garbage: this process holds far more."""
    gc.disable()
    began = time.process_time()
    work()
    seconds = time.process_time() - began
    gc.enable()
    return seconds


def measure(path: Path, folder: Path) -> dict[str, object]:
    """Give the whole and its shares for one export."""

    def read() -> list[Row]:
        return list(in_arrival_order(read_files([path], ReadOptions(None, ZONE, None, None))))

    def fold() -> None:
        deque(replay.run(entries, Engine(SiteSettings(), models)), maxlen=0)

    rows, models, day = read(), load_models(), folder / "day.jsonl"
    validated = (validate(row.payload, row.received_ms, row.problem) for row in rows)
    entries = [each.entry for each in validated if each.entry]
    day.write_bytes(b"\n".join(row.payload for row in rows[: len(rows) // DAYS]))
    whole = min(command_s(path, folder) for _ in range(RUNS))
    shares = {
        "start": min(command_s(day, folder) for _ in range(RUNS)),
        "reading": min(own_s(read) for _ in range(RUNS)),
        "engine": min(own_s(fold) for _ in range(RUNS)),
    }
    shares["rest"] = whole - sum(shares.values())
    rounded = {name: round(seconds, 2) for name, seconds in shares.items()}
    return {"events": len(rows), "cpu_s": round(whole, 2), "shares_s": rounded}


if __name__ == "__main__":
    for name in sys.argv[1:] or FORMATS:
        with tempfile.TemporaryDirectory() as scratch:
            export = FORMATS[name](DAYS, Path(scratch)) if name in FORMATS else Path(name)
            print(json.dumps({"export": name} | measure(export, Path(scratch))), flush=True)
