"""Checks that input is passing through intake and the workers now."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from typing import Final

from pydantic import ValidationError

from glycostream.tools.doctor.findings import Finding, ok, warning
from glycostream.tools.topic_reader import TopicReader
from glycostream_schemas import Heartbeat, topics
from glycostream_streams.settings import KafkaSettings

_LIMIT_S: Final = 60


def check_heartbeats(settings: KafkaSettings, partitions: int) -> Iterator[Finding]:
    """Judge each partition's last heartbeat. Raises KafkaError."""
    lags_s = {}
    with TopicReader(settings, [topics.HEARTBEATS]) as reader:
        reader.seek_to_last()
        for message in reader.drain():
            with suppress(ValidationError):
                beat = Heartbeat.model_validate_json(message.value)
                if (datetime.now(UTC) - beat.published_at).total_seconds() <= _LIMIT_S:
                    lags_s[beat.partition] = beat.lag_s
    if silent := partitions - len(lags_s):
        yield warning(
            f"no heartbeat for {_LIMIT_S} s on {silent} of {partitions} partitions, "
            "so their patients get no alerts",
            "start intake and a worker; if they run, ask their /readyz why",
        )
    elif (lag_s := max(lags_s.values())) > _LIMIT_S:
        yield warning(f"the workers are {lag_s:.0f} s behind", "add workers, if this does not fall")
    else:
        yield ok(f"heartbeats on every partition, at most {lag_s:.1f} s behind")
