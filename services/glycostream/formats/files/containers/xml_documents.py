"""Reads XML, by the format that knows its root."""

import re

from defusedxml import DefusedXmlException, ElementTree

from glycostream.formats.files import registry
from glycostream.formats.files.file_format import Found, XmlReader
from glycostream.formats.files.options import Unreadable
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.text import decodings


def read(data: bytes, origin: Origin) -> Found:
    """Read XML. Raises Unreadable if it is broken, unsafe to expand, or in no known format."""
    text = next(decodings(data)).lstrip("\ufeff")
    try:
        # The text is decoded already, whatever encoding it declares.
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*\?>", "", text))
    except ElementTree.ParseError as error:
        raise Unreadable(f"broken XML: {error}") from None
    except DefusedXmlException:
        raise Unreadable("XML that declares entities is not read") from None
    readers = registry.readers(XmlReader)
    for file_format, reader in readers:
        if root.tag.lower() == reader.root:
            origin.summary.format = file_format.name
            return reader.read(root, origin)
    known = ", or ".join(f"{each.name} file, whose root is <{xml.root}>" for each, xml in readers)
    raise Unreadable(f"XML, but not an {known}")
