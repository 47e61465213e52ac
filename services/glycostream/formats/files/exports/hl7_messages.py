"""HL7 v2 files of one message or many, read by the same code as the listener's."""

import codecs
import os
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import IO, Final
from zoneinfo import ZoneInfo

import orjson

from glycostream.formats.files.file_format import ParsedRows
from glycostream.formats.files.jsonlines import NO_TIME_MS
from glycostream.formats.files.options import ReadError
from glycostream.formats.files.origin import Origin
from glycostream.formats.files.rows import ParsedRow, Row
from glycostream.formats.files.text import wide_encoding
from glycostream.formats.hl7 import (
    SITE_FILE_VARIABLE,
    InvalidSiteFile,
    MessageOutcome,
    SiteFile,
    load_site_file,
    read_message,
    redacted,
)
from glycostream.formats.hl7.batches import split_messages
from glycostream.formats.hl7.outcome import BadContent
from glycostream.formats.hl7.times import END_OF_TIME, NO_OFFSET, MessageClock

_CHUNK_BYTES: Final = 1 << 16


def messages_in(head: bytes, stream: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """Give each message with its line, as the file is read."""
    chunks: Iterator[bytes] = iter(partial(stream.read, _CHUNK_BYTES), b"")
    if encoding := wide_encoding(head):
        chunks = (text.encode() for text in codecs.iterdecode(chunks, encoding, "replace"))
    return split_messages(chunks)


def site_file() -> SiteFile:
    """Read the site file that the environment names. Raises ReadError."""
    try:
        return load_site_file(os.environ.get(SITE_FILE_VARIABLE))
    except InvalidSiteFile as error:
        raise ReadError(str(error)) from None


class _MessageFile:
    """Reads a file's messages in order, each as if it had arrived when it was sent."""

    def __init__(self, origin: Origin) -> None:
        self._origin, self._site = origin, site_file()
        self._zone = ZoneInfo(origin.options.timezone) if origin.options.timezone else None
        self._previous: datetime | None = None

    def rows(self, messages: Iterator[tuple[int, bytes]]) -> Iterator[ParsedRow]:
        summary = self._origin.summary
        if self._origin.options.patient:
            summary.note("--patient is not used: HL7 messages name their own patients")
        for line, data in messages:
            outcome, arrived = self._read(data)
            received_ms, where = round(arrived.timestamp() * 1000), f"{summary.name}:{line}"
            for event in outcome.events:
                fields = event.model_dump(mode="json", exclude_defaults=True)
                payload = {"type": event.type, **fields, "received_at": arrived.isoformat()}
                yield Row(received_ms, orjson.dumps(payload), where), event
            blanked = redacted(data).decode() if outcome.problems else ""
            for problem in outcome.problems:
                payload = {"patient_id": problem.patient_id, "hl7": blanked}
                yield Row(received_ms, orjson.dumps(payload), where, problem.cause), None
                summary.reject(line, problem.cause)
            self._count(outcome)

    def _count(self, outcome: MessageOutcome) -> None:
        summary = self._origin.summary
        summary.used += bool(outcome.events)
        if outcome.of_no_interest:
            summary.skipped["no stay, glucose, dose or diet"] += 1
        if outcome.unmapped:
            summary.note("some codes are not mapped: `glycostream unmapped` lists them")
        if self._zone is None and any(event.type == "admission" for event in outcome.events):
            summary.note("with no --timezone, a patient's zone is the offset of the message")

    def _read(self, data: bytes) -> tuple[MessageOutcome, datetime]:
        """The first reading, with no limit on times, shows when the message can have arrived."""
        outcome = read_message(data, self._site, self._zone, END_OF_TIME)
        sent_at, lacks_zone = self._sent_at(outcome)
        if lacks_zone and not outcome.of_no_interest:
            self._zone = ZoneInfo(self._origin.zone() or "UTC")
            return self._read(data)
        times = [event.at for event in outcome.events if event.at < END_OF_TIME]
        no_time = datetime.fromtimestamp(NO_TIME_MS / 1000, UTC)
        arrived = sent_at or max(times, default=self._previous or no_time)
        if outcome.events:
            on_time = read_message(data, self._site, self._zone, arrived)
            if len(on_time.problems) > len(outcome.problems):
                # MSH-7 is older than the content. A file cannot say which clock was wrong.
                arrived = max(times, default=arrived)
                on_time = read_message(data, self._site, self._zone, arrived)
            outcome = on_time
        self._previous = arrived
        return outcome, arrived

    def _sent_at(self, outcome: MessageOutcome) -> tuple[datetime | None, bool]:
        """Give MSH-7, and whether any time needs a zone that has not been given."""
        text = outcome.header.sent_at if outcome.header else ""
        lacks_zone = any(NO_OFFSET in problem.cause for problem in outcome.problems)
        try:
            earlier, later = (
                MessageClock(text, self._zone, limit).moment(text, "MSH-7")
                for limit in (datetime.min.replace(tzinfo=UTC), END_OF_TIME)
            )
        except BadContent as error:
            return None, lacks_zone or NO_OFFSET in str(error)
        # In the hour that autumn repeats, the second pass begins where the clock has gone back.
        is_first_pass = self._previous and self._previous <= earlier + timedelta(minutes=5)
        return (earlier if is_first_pass else later), lacks_zone


def read_messages(head: bytes, stream: IO[bytes], origin: Origin) -> ParsedRows:
    """Give the rows of a file's messages, as it is read."""
    return ParsedRows(_MessageFile(origin).rows(messages_in(head, stream)))
