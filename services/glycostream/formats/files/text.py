"""Finds a file's encoding, whatever saved it."""

import codecs
import re
from collections.abc import Iterator
from typing import Final

JSON_ARRAY_START: Final = re.compile(r"\[\s*([{\]]|$)")

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS: Final = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES: Final = ("cp1252", "utf-8", "cp1250", "cp1251", "gb18030", "cp932", "mac-roman")


def wide_encoding(head: bytes) -> str | None:
    """Name the UTF-16 or UTF-32 encoding that a file's first bytes are in, if they are."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:400]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 > 2 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def decodings(data: bytes) -> Iterator[str]:
    """Give the texts that the bytes may stand for, the likeliest first.

    Nothing marks a legacy code page. Digits are the same in all of them, so the right one is the
    one in which a reader knows the header.
    """
    if encoding := wide_encoding(data):
        yield data.decode(encoding, "replace")
        return
    try:
        yield data.decode("utf-8-sig")
    except UnicodeDecodeError:
        for page in _CODE_PAGES:
            yield data.removeprefix(codecs.BOM_UTF8).decode(page, "replace")
