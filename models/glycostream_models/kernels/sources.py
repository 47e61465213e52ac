"""Fingerprints the source of a kernel. Numba alone would notice changes to its own file only."""

import hashlib
import re
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Final

# How machine code is stored has no bearing on what it does.
_STORAGE: Final = __name__.rpartition(".")[0]
_FROM: Final = re.compile(r"^from (glycostream[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_IMPORT: Final = re.compile(r"^import (glycostream[\w.]*)", re.MULTILINE)


@cache
def fingerprint(module: str) -> str | None:
    """Cover a module and each of ours that it imports, at any depth. None if it has no file."""
    if _file_of(module) is None:
        return None
    found: set[str] = set()
    waiting = {module}
    while waiting:
        found |= waiting
        waiting = {each for name in waiting for each in _read(name)[1]} - found
    return hashlib.sha256(b"".join(_read(name)[0] for name in sorted(found))).hexdigest()[:16]


@cache
def _read(module: str) -> tuple[bytes, frozenset[str]]:
    """Give a module's checksum, and the modules of ours that it takes anything from."""
    path = _file_of(module)
    source = path.read_text(encoding="utf-8") if path else ""
    imported = {
        f"{package}.{name}" if _file_of(f"{package}.{name}") else package
        for package, names in _FROM.findall(source)
        for name in re.findall(r"(\w+)(?: as \w+)?", names)
    }
    imported.update(_IMPORT.findall(source))
    used = frozenset(name for name in imported if not name.startswith(_STORAGE))
    return hashlib.sha256(source.encode()).digest(), used


@cache
def _file_of(module: str) -> Path | None:
    """Look on disk, so that the answer does not depend on what has been imported so far."""
    top, *inner = module.split(".")
    try:
        spec = find_spec(top)
    except ValueError:  # A script that is running, or no name at all.
        return None
    if spec is None or spec.origin is None:
        return None
    stem = Path(spec.origin).parent.joinpath(*inner)
    files = [stem / "__init__.py", stem.with_name(f"{stem.name}.py")] if inner else [spec.origin]
    paths = (Path(each) for each in files)
    # By the folder's list: where the file system ignores case, `Body` would pass for body.py.
    return next((p for p in paths if p.suffix == ".py" and p.name in _listing(p.parent)), None)


@cache
def _listing(folder: Path) -> frozenset[str]:
    return frozenset(each.name for each in folder.iterdir()) if folder.is_dir() else frozenset()
