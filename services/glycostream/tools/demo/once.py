"""Runs rows through the live stack to their end, and writes what the topics then hold."""

from collections.abc import Iterable
from datetime import datetime
from pathlib import Path

import orjson

from glycostream.formats.files import Row
from glycostream.tools.demo.feeding import Feeder
from glycostream.tools.demo.stack import Stack
from glycostream.tools.replaying import ReplayCounts
from glycostream.tools.topic_reader import TopicReader
from glycostream_schemas.topics import OUTPUT_FILES, REJECTED


def run_once(stack: Stack, rows: Iterable[Row], folder: Path) -> ReplayCounts:
    """Write `replay`'s five files."""
    feeder = Feeder(stack)
    for row in rows:
        feeder.send(row)
    feeder.finish()
    # As keys, so that a send which was retried counts once.
    published: dict[str, dict[bytes, None]] = {topic: {} for topic in OUTPUT_FILES}
    with TopicReader(stack.kafka, OUTPUT_FILES) as reader:
        for topic, payload in reader.drain():
            published[topic][payload] = None
    tally = ReplayCounts(events=feeder.events)
    for topic, name in OUTPUT_FILES.items():
        payloads = list(published[topic])
        if topic != REJECTED:  # Those stay in their order of arrival.
            payloads.sort(key=_time_and_patient)
        with (folder / name).open("wb") as file:
            file.writelines(payload + b"\n" for payload in payloads)
        tally.records[name] = len(payloads)
    return tally


def _time_and_patient(payload: bytes) -> tuple[datetime, str]:
    record = orjson.loads(payload)
    return datetime.fromisoformat(record["at"]), record["patient_id"]
