"""Finds the files behind the paths given, and opens them."""

import gzip
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, TYPE_CHECKING, Final

from glycostream.formats.files.options import ReadError

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

STDIN: Final = Path("-")
HEAD_BYTES: Final = 1 << 16

Paths = Iterable[str | os.PathLike[str]]
OnBytes = Callable[[int], object]


def find_files(paths: Paths) -> list[Path]:
    """List the files named and those under the folders named, each once. Raises ReadError."""
    found: dict[Path, Path] = {}
    for path in map(Path, paths):
        if path != STDIN and not os.path.exists(path):
            raise ReadError(f"{path}: no such file or folder")
        for file in _files_under(path) if path != STDIN and path.is_dir() else [path]:
            found.setdefault(file.resolve(), file)
    return list(found.values())


def total_bytes(paths: Paths) -> int | None:
    """The sum that `on_bytes` will reach, or None where input comes through a pipe."""
    files = find_files(paths)
    if any(file == STDIN or not file.is_file() for file in files):
        return None
    return sum(file.stat().st_size for file in files)


def _files_under(folder: Path) -> list[Path]:
    # Hidden files and the lock files of office programs are nobody's data.
    return sorted(
        file
        for file in folder.rglob("*")
        if file.is_file()
        and not any(part.startswith((".", "~$")) for part in file.relative_to(folder).parts)
    )


class _PrefixedStream(io.RawIOBase):
    """Serves bytes that were already looked at, then the rest, and reports progress."""

    def __init__(
        self, stream: io.BufferedIOBase, head: bytes = b"", on_bytes: OnBytes | None = None
    ) -> None:
        self._stream, self._head, self._on_bytes = stream, head, on_bytes

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: "WriteableBuffer") -> int:
        view = memoryview(buffer)
        if self._head:
            data, self._head = self._head[: len(view)], self._head[len(view) :]
        else:
            data = self._stream.read1(len(view))
            if self._on_bytes:
                self._on_bytes(len(data))
        view[: len(data)] = data
        return len(data)


@contextmanager
def opened(path: Path, on_bytes: OnBytes | None) -> Iterator[tuple[bytes, IO[bytes]]]:
    """Give a file's first bytes, and a stream of all of it. Gzip is unpacked."""
    with ExitStack() as stack:
        raw = sys.stdin.buffer if path == STDIN else stack.enter_context(path.open("rb"))
        assert isinstance(raw, io.BufferedIOBase)
        stream: io.BufferedIOBase = io.BufferedReader(
            _PrefixedStream(raw, on_bytes=on_bytes), HEAD_BYTES
        )
        head = _read_head(stream)
        if head.startswith(b"\x1f\x8b"):
            stream = gzip.GzipFile(fileobj=io.BufferedReader(_PrefixedStream(stream, head)))
            head = _read_head(stream)
        yield head, io.BufferedReader(_PrefixedStream(stream, head), HEAD_BYTES)


def _read_head(stream: io.BufferedIOBase) -> bytes:
    # A live pipe may never fill the head, and its first event must not wait for the next ones.
    head = b""
    while len(head) < HEAD_BYTES and (more := stream.read1(HEAD_BYTES - len(head))):
        head += more
        if b'"patient_id"' in head and head.rstrip(b"\r\n").endswith(b"}") and b"\n" in head:
            break
    return head
