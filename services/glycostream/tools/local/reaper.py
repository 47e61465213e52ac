"""Clears up after a parent that could not, as after `kill -9`.

This file also runs as a script, which reads notes from a pipe that only the parent holds open.
When the pipe closes, it kills every process group and removes every folder still noted.
"""

import atexit
import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path

_lock = threading.Lock()
_reaper: subprocess.Popen[bytes] | None = None


def watch(item: int | str) -> None:
    """Note a process group's id, or a folder's path."""
    _tell(item, watched=True)


def forget(item: int | str) -> None:
    """Withdraw a note, since the system may give the id to another process."""
    _tell(item, watched=False)


@contextlib.contextmanager
def temporary_folder(parent: str | None = None) -> Iterator[Path]:
    """Make a private folder that is removed however this process ends."""
    with tempfile.TemporaryDirectory(prefix="glycostream-", dir=parent) as folder:
        watch(folder)
        yield Path(folder)
    forget(folder)


def _tell(item: int | str, *, watched: bool) -> None:
    global _reaper
    with _lock:
        if _reaper is None:
            _reaper = subprocess.Popen(
                [sys.executable, "-I", "-S", __file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                start_new_session=True,
            )
            atexit.register(_finish, _reaper)
        assert _reaper.stdin is not None
        _reaper.stdin.write(json.dumps([item, watched]).encode() + b"\n")


def _finish(reaper: subprocess.Popen[bytes]) -> None:
    # A forked child may still hold the pipe, so the wait has a limit.
    with contextlib.suppress(subprocess.TimeoutExpired):
        reaper.communicate(timeout=5)


def _reap() -> None:
    items: set[int | str] = set()
    for line in sys.stdin:
        item, watched = json.loads(line)
        (items.add if watched else items.discard)(item)
    for item in items:
        if isinstance(item, int):
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(item, signal.SIGKILL)
    for item in items:
        if isinstance(item, str):
            shutil.rmtree(item, ignore_errors=True)


if __name__ == "__main__":
    _reap()
