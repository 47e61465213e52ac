"""Reads files one after another, and together those that belong to one person."""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Final

from glycostream.formats.files import jsonlines
from glycostream.formats.files.detection import read_content
from glycostream.formats.files.file_format import Fragment
from glycostream.formats.files.log import Log
from glycostream.formats.files.naming import Names
from glycostream.formats.files.options import ReadError, ReadOptions, Unreadable
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.registry import FORMATS
from glycostream.formats.files.rows import ParsedRow, Row
from glycostream.formats.files.source import STDIN, OnBytes, Paths, find_files, opened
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
    for _, rows in read_parts(paths, options, summary, on_bytes):
        for row, _ in rows:
            yield row


def read_parts(
    paths: Paths, options: ReadOptions, summary: Summary | None, on_bytes: OnBytes | None
) -> Iterator[Part]:
    """Give the rows recording by recording. Each part must be exhausted before the next."""
    options = options.checked()
    summary = Summary() if summary is None else summary
    names = Names(options.patient)
    waiting: list[Fragment] = []
    for group in _groups(find_files(paths)):
        logs: list[Log] = []
        origins = [Origin(path, options, FileSummary(_shown(path))) for path in group]
        for origin in origins:
            summary.files.append(origin.summary)
            yield from _read_file(origin, logs, waiting, on_bytes)
            if origin.lists_people and origin.summary.not_read and origin.path != STDIN:
                summary.tables_of_people.append(origin.path)
        yield from _finish(_merged(logs), origins, names)
    for file_format in FORMATS:
        if file_format.join:
            fragments = [each for each in waiting if each.origin.summary.format == file_format.name]
            for log, origins in file_format.join(fragments):
                yield from _finish([log], origins, names)
    if not summary.used:
        raise ReadError(_why_nothing(summary))


def _finish(logs: list[Log], origins: list[Origin], names: Names) -> Iterator[Part]:
    for log in logs:
        yield log, log.finish(names.patient_id(log, origins))
    for origin in origins:
        if origin.rows:
            origin.settle()


def _read_file(
    origin: Origin, logs: list[Log], waiting: list[Fragment], on_bytes: OnBytes | None
) -> Iterator[Part]:
    summary = origin.summary
    try:
        with opened(origin.path, on_bytes) as (head, stream):
            found = read_content(head, stream, origin)
            if isinstance(found, list):
                logs += found
            elif isinstance(found, Fragment):
                waiting.append(found)
            else:
                rows = jsonlines.read_events(found, summary, origin.options.patient)
                yield None, _guarded(rows, summary)
    except Unreadable as error:
        summary.not_read = str(error)
    except (*_IO_ERRORS, ReadError) as error:
        raise _naming_the_file(error, summary) from None


def _guarded(rows: Iterator[ParsedRow], summary: FileSummary) -> Iterator[ParsedRow]:
    """A stream is read by the caller, so its failures do not pass through `_read_file`."""
    try:
        yield from rows
    except _IO_ERRORS as error:
        raise _naming_the_file(error, summary) from None


def _naming_the_file(error: Exception, summary: FileSummary) -> ReadError:
    return ReadError(f"{summary.name}: {getattr(error, 'strerror', None) or error}")


def _shown(path: Path) -> str:
    name = "stdin" if path == STDIN else str(path)
    return "".join(letter if letter.isprintable() else "?" for letter in name)


def _groups(files: list[Path]) -> list[list[Path]]:
    groups: dict[object, list[Path]] = {}
    for file in files:
        groups.setdefault(_person_of(file) or file, []).append(file)
    return list(groups.values())


def _person_of(file: Path) -> tuple[str, str] | None:
    for file_format in FORMATS:
        if file_format.person_of_file and (person := file_format.person_of_file(file)):
            return file_format.name, person
    return None


def _merged(logs: list[Log]) -> list[Log]:
    merged: dict[object, Log] = {}
    for log in logs:
        first = merged.setdefault(log.patient_id or id(log), log)
        if first is not log:
            first.entries += log.entries
            first.bad_rows += log.bad_rows
            first.admission |= log.admission
            first.zone = first.zone or log.zone
    for log in merged.values():
        for file_format in FORMATS:
            if file_format.after_merge and file_format.name == log.origin.summary.format:
                file_format.after_merge(log)
    return list(merged.values())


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
