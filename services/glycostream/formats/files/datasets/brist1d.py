"""BrisT1D, as the Glucose-ML project extracts it: glucose alone."""

import re
from typing import Final

from glycostream.formats.files.file_format import FileFormat, HeaderReader
from glycostream.formats.files.log import Log
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.people import details_of
from glycostream.formats.files.sheet import Sheet, TableHeader

_GLUCOSE: Final = "glucose value mg dl"


def _matches(header: TableHeader, origin: Origin) -> bool:
    # Extracts from other countries have the same header, so the zone also rests on the name.
    named = re.fullmatch(r"P\d\d", origin.stem) is not None
    return named and header.has("timestamp", _GLUCOSE) and sum(map(bool, header.labels)) == 2


def _read(sheet: Sheet) -> list[Log]:
    origin, glucose = sheet.origin, sheet.header.find(_GLUCOSE)
    log = Log(origin, "brist1d", origin.stem, "Europe/London", person=origin.stem, complete=True)
    log.admission = details_of(origin.stem, origin)
    for line, at, row in sheet.timed_rows(log, sheet.header.find("timestamp")):
        log.glucose(line, at, row[glucose], "mg/dL")
    return [log]


FORMAT: Final = FileFormat("BrisT1D", (HeaderReader(_matches, _read),))
