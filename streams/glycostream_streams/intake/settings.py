"""Intake's settings."""

from typing import Literal

from pydantic import Field

from glycostream_streams.runtime.kafka import GroupSettings
from glycostream_streams.runtime.topics import TopicSettings
from glycostream_streams.settings import KafkaSettings, ServiceSettings


class IntakeSettings(KafkaSettings, TopicSettings, GroupSettings, ServiceSettings):
    """All that `glycostream intake` reads."""

    clock: Literal["real", "simulated"] = Field(
        default="real", description="`simulated` takes the time from the demo. Never on a ward."
    )
