"""Turns Nightscout's records into events, with no I/O. The gateway and the file reader share it."""

from glycostream.nightscout.identity import timed_id, xdrip_id
from glycostream.nightscout.site import Collection, Outcome, Site, collection_of

__all__ = [
    "Collection",
    "Outcome",
    "Site",
    "collection_of",
    "timed_id",
    "xdrip_id",
]
