"""Turns Nightscout's records into events, with no I/O. The gateway and the file reader share it."""

from glycostream.formats.nightscout.identity import timed_id, xdrip_id
from glycostream.formats.nightscout.site import Collection, RecordOutcome, Site, collection_of

__all__ = [
    "Collection",
    "RecordOutcome",
    "Site",
    "collection_of",
    "timed_id",
    "xdrip_id",
]
