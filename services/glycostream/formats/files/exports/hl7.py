"""Knows an HL7 v2 file. Its reader is slow to import, so that waits until one comes."""

import re
from typing import IO, Final

from glycostream.formats.files.file_format import FileFormat, ParsedRows, StreamReader
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.text import wide_encoding

_HEADER: Final = re.compile(r"[\ufeff\x0b\s]*(?:MSH|FHS|BHS)([^\w\s])[\^~\\&$!@#%*]{2,6}?\1")
_LINES_TO_HEADER: Final = 5  # A manual that quotes a message further down is no feed.


def is_hl7(head: bytes) -> bool:
    """Tell whether a file begins with a message or a batch, if need be under a title."""
    text = head[:4096].decode(wide_encoding(head) or "utf-8", "replace")
    lines = [line for line in re.split(r"[\r\n]", text) if line.strip()]
    return any(_HEADER.match(line) for line in lines[:_LINES_TO_HEADER])


def _read(head: bytes, stream: IO[bytes], origin: Origin) -> ParsedRows:
    from glycostream.formats.files.exports.hl7_messages import read_messages

    return read_messages(head, stream, origin)


FORMAT: Final = FileFormat("hl7", (StreamReader(is_hl7, _read),))
