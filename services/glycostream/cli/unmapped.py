"""`glycostream unmapped`: the codes of an HL7 feed that the site file has yet to map."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from glycostream.cli.errors import fail

if TYPE_CHECKING:
    from glycostream.formats.hl7.outcome import UnmappedCode


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="HL7 v2 files or folders; - is stdin."),
    ],
) -> None:
    """List the codes in HL7 files that nothing maps, most frequent first, with no patient data.

    The site file is the one that GLYCOSTREAM_HL7_SITE_FILE names, if it is set.
    """
    from zoneinfo import ZoneInfo

    from glycostream.formats.files import ReadError
    from glycostream.formats.files.exports.hl7_messages import site_file
    from glycostream.formats.hl7 import read_message
    from glycostream.formats.hl7.times import END_OF_TIME

    counts: Counter[UnmappedCode] = Counter()
    messages = 0
    try:
        site = site_file()
        for data in _messages(files):
            outcome = read_message(data, site, ZoneInfo("UTC"), END_OF_TIME)
            counts.update(outcome.unmapped)
            messages += outcome.header is not None
    except ReadError as error:
        fail(error)
    if not messages:
        fail("no HL7 v2 message was found: a message begins with MSH")
    if counts:
        typer.echo("count\tsection\tcode\ttext\tsystem")
    for code, count in sorted(counts.items(), key=lambda item: (-item[1], item[0])):
        typer.echo("\t".join([str(count), *map(_as_text, code)]))
    typer.echo(f"Messages: {messages:,}. Unmapped codes: {len(counts):,}.", err=True)


def _messages(paths: list[Path]) -> Iterator[bytes]:
    import zlib

    from glycostream.formats.files import ReadError
    from glycostream.formats.files.exports.hl7 import is_hl7
    from glycostream.formats.files.exports.hl7_messages import messages_in
    from glycostream.formats.files.options import Unreadable
    from glycostream.formats.files.source import InputFile, find_files, opened

    for path in find_files(paths):
        try:
            with opened(InputFile.at(path), None) as file:
                if not is_hl7(file.head):
                    raise Unreadable("not HL7 v2")
                yield from (data for _, data in messages_in(file.head, file.stream))
        except Unreadable as error:
            typer.echo(f"{path}: passed over: {error}", err=True)
        except (OSError, EOFError, zlib.error) as error:
            raise ReadError(f"{path}: {getattr(error, 'strerror', None) or error}") from None


def _as_text(cell: str) -> str:
    """The list is often opened in a spreadsheet, which would run a cell that begins so."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@")) else cell
