"""Turns files into events. docs/integrator/files.md lists the formats."""

from glycostream.formats.files.options import ReadError, ReadOptions
from glycostream.formats.files.ordering import in_arrival_order
from glycostream.formats.files.reading import read_files
from glycostream.formats.files.recordings import Recording, read_recordings
from glycostream.formats.files.rows import Row
from glycostream.formats.files.source import total_bytes
from glycostream.formats.files.summary import Summary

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
