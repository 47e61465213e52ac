"""Reads files one after another, and together those that belong to one person."""

import zlib
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import Final

from glycostream.formats.files import archives, jsonlines
from glycostream.formats.files.detection import read_content
from glycostream.formats.files.file_format import Fragment, ParsedRows
from glycostream.formats.files.grouping import WaitingExports, by_person, merged_logs
from glycostream.formats.files.log import Log
from glycostream.formats.files.naming import Names
from glycostream.formats.files.options import ReadError, ReadOptions, Unreadable
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.registry import FORMATS
from glycostream.formats.files.rows import ParsedRow, Row
from glycostream.formats.files.source import STDIN, InputFile, OnBytes, Paths, find_files, opened
from glycostream.formats.files.summary import FileSummary, Summary

_IO_ERRORS: Final = (OSError, EOFError, zlib.error, UnicodeError)

# Rows, and the log that they came from. Our own events have none.
Part = tuple[Log | None, Iterator[ParsedRow]]


def read_files(
    paths: Paths,
    options: ReadOptions,
    summary: Summary | None = None,
    on_bytes: OnBytes | None = None,
) -> Iterator[Row]:
    """Read files, folders or "-", in the order given. JSON Lines is read as a stream.

    `on_bytes` is called with the size of each piece read. Raises ReadError where a flag is needed,
    and at the end if no event was read at all.
    """
    for _, rows in read_parts(paths, options, summary, on_bytes, with_events=False):
        for row, _ in rows:
            yield row


def read_parts(
    paths: Paths,
    options: ReadOptions,
    summary: Summary | None,
    on_bytes: OnBytes | None,
    with_events: bool = True,
) -> Iterator[Part]:
    """Give the rows recording by recording. Each part must be exhausted before the next."""
    summary = Summary() if summary is None else summary
    reading = _Reading(options.checked(), summary, on_bytes, with_events)
    yield from reading.files([InputFile.at(path) for path in find_files(paths)])
    yield from reading.rest()
    if not summary.used:
        raise ReadError(_why_nothing(summary))


class _Reading:
    """The state of one pass over the files."""

    def __init__(
        self, options: ReadOptions, summary: Summary, on_bytes: OnBytes | None, with_events: bool
    ) -> None:
        self._options, self._summary, self._on_bytes = options, summary, on_bytes
        self._with_events = with_events
        self._names = Names(options.patient)
        self._until_the_end: list[Fragment] = []

    def files(self, files: list[InputFile]) -> Iterator[Part]:
        """Read the files that were given, or those of one archive."""
        groups = by_person(files)
        waiting = WaitingExports([[file.path for file in group] for group in groups])
        names: dict[Path, list[str]] = {}
        for file in files:
            names.setdefault(file.path.parent, []).append(file.path.name)
        for step, group in enumerate(groups):
            logs: list[Log] = []
            origins = []
            for file in group:
                origin = Origin(file.path, self._options, FileSummary(_shown(file.path)))
                origin.allowance, origin.is_packed = file.allowance, file.depth > 0
                origin.beside = names[file.path.parent]
                found = yield from self._file(file, origin)
                if isinstance(found, list):
                    logs += found
                    origins.append(origin)
                elif found.export:
                    waiting.hold(found, step)
                else:
                    self._until_the_end.append(found)
            yield from self._finish([(log, origins) for log in merged_logs(logs)], origins)
            for fragments in waiting.release(step):
                yield from self._join(fragments)

    def rest(self) -> Iterator[Part]:
        """Read the fragments that waited for every other file."""
        for name in (file_format.name for file_format in FORMATS):
            if fragments := [f for f in self._until_the_end if f.origin.summary.format == name]:
                yield from self._join(fragments)

    def _file(self, file: InputFile, origin: Origin) -> Generator[Part, None, list[Log] | Fragment]:
        """Give the rows of a stream or an archive. What any other file holds is returned."""
        summary, members = origin.summary, None
        self._summary.files.append(summary)
        try:
            with opened(file, self._on_bytes) as content:
                if archives.is_zip(content.head):
                    data = content.read_all()
                    members = archives.members(file, data, file.allowance)
                    content = content._replace(read_all=lambda: data)
                found = [] if members else read_content(content, origin)
                if isinstance(found, ParsedRows):
                    yield None, _guarded(found.rows, summary)
                    found = []
                elif not isinstance(found, list | Fragment):
                    rows = jsonlines.read_events(found, summary, self._options.patient)
                    yield None, _guarded(rows, summary)
                    found = []
        except Unreadable as error:
            summary.not_read, origin.rows, found = str(error), 0, []
            if origin.lists_people and file.path != STDIN and not file.depth:
                self._summary.tables_of_people.append(file.path)
        except (*_IO_ERRORS, ReadError) as error:
            raise _naming_the_file(error, summary) from None
        if members:
            self._summary.files.pop()
            yield from self.files(members)
        return found

    def _join(self, fragments: list[Fragment]) -> Iterator[Part]:
        first = fragments[0]
        join = next(each.join for each in FORMATS if each.name == first.origin.summary.format)
        assert join is not None
        try:
            joined = list(join(fragments))
        except ReadError as error:
            raise _naming_the_file(error, first.origin.summary) if first.export else error from None
        origins = [fragment.origin for fragment in fragments]
        fragments.clear()  # The rows are no longer needed, and are larger than their events.
        return self._finish(joined, origins)

    def _finish(
        self, logs: list[tuple[Log, list[Origin]]], origins: list[Origin]
    ) -> Iterator[Part]:
        for log, sources in logs:
            log.reject_strays()
            yield log, log.finish(self._names.patient_id(log, sources), self._with_events)
        for origin in origins:
            if origin.rows:
                origin.settle()


def _guarded(rows: Iterator[ParsedRow], summary: FileSummary) -> Iterator[ParsedRow]:
    """A stream is read by the caller, so its failures do not pass through `_read_file`."""
    try:
        yield from rows
    except (*_IO_ERRORS, ReadError) as error:
        raise _naming_the_file(error, summary) from None


def _naming_the_file(error: Exception, summary: FileSummary) -> ReadError:
    return ReadError(f"{summary.name}: {getattr(error, 'strerror', None) or error}")


def _shown(path: Path) -> str:
    name = "stdin" if path == STDIN else str(path)
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _why_nothing(summary: Summary) -> str:
    causes = []
    for file in summary.files[:5]:
        if file.problems:
            problem, line = next(iter(file.problems.items()))
            cause = f"{file.rejected} rejected, first at line {line}: {problem}"
        else:
            reasons = [reason for reason, _ in file.skipped.most_common(1)]
            cause = file.not_read or (f"every row skipped: {reasons[0]}" if reasons else "no rows")
        causes.append(f"{file.name}: {cause}")
    return f"no events could be read: {'; '.join(causes) or 'no files were found'}"
