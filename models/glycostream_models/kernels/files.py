"""Keeps compiled kernels in files, each named by all that its content depends on.

No file is ever changed and there is no index. So any number of processes and releases can share a
folder, and one that is read-only serves as well.
"""

import hashlib
import os
import sys
import time
import uuid
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Final

from numba.core import config
from numba.misc.appdirs import AppDirs

# Written by `glycostream compile --portable` alone, and read before any cache.
INSTALLED: Final = Path(sys.prefix, "share", "glycostream", "kernels")
UNUSED_KEPT_S: Final = 30 * 24 * 3600

_SUFFIX: Final = ".kernel"
_CHECKSUM_BYTES: Final = 32


def cache_folders() -> list[Path]:
    """List the folders of the cache. The first that can be written takes new kernels."""
    if config.CACHE_DIR:
        named = Path(config.CACHE_DIR, "glycostream")
        if is_writable(named):
            return [named]
    user = Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "glycostream")
    usual = [Path(__file__).parent / "__pycache__" / "kernels", user]
    return [named, *usual] if config.CACHE_DIR else usual


def read(folders: Iterable[Path], name: str) -> bytes | None:
    """Give the first whole copy of a kernel, and mark it as in use."""
    for folder in folders:
        path = folder / f"{name}{_SUFFIX}"
        try:
            stored = path.read_bytes()
        except OSError:
            continue
        data = stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(data).digest() == stored[:_CHECKSUM_BYTES]:
            with suppress(OSError):
                os.utime(path)
            return data
    return None


def write(folders: Iterable[Path], name: str, data: bytes) -> Path | None:
    """Put a kernel in the first folder that takes it, and give that folder."""
    for folder in folders:
        partial = folder / f"{uuid.uuid4().hex}.partial{_SUFFIX}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(hashlib.sha256(data).digest() + data)
            partial.replace(folder / f"{name}{_SUFFIX}")
        except OSError:
            with suppress(OSError):
                partial.unlink()
        else:
            return folder
    return None


def remove_unused(folder: Path, kept_s: float = UNUSED_KEPT_S) -> None:
    """Delete the kernels that no process has read or written for that long."""
    oldest = time.time() - kept_s
    for path in folder.glob(f"*{_SUFFIX}"):
        with suppress(OSError):
            if path.stat().st_mtime < oldest:
                path.unlink()


def is_writable(folder: Path) -> bool:
    """Make a folder if need be, and say whether it takes files."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return os.access(folder, os.W_OK)
