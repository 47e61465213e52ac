"""Turns files into events. The reader is chosen by a file's content; docs/files.md lists them."""

from glycostream.readers.files import read_files
from glycostream.readers.options import ReadError, ReadOptions
from glycostream.readers.ordering import in_arrival_order
from glycostream.readers.recordings import Recording, read_recordings
from glycostream.readers.rows import Row
from glycostream.readers.source import total_bytes
from glycostream.readers.summary import Summary

__all__ = [
    "ReadError",
    "ReadOptions",
    "Recording",
    "Row",
    "Summary",
    "in_arrival_order",
    "read_files",
    "read_recordings",
    "total_bytes",
]
