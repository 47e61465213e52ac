"""The pager's settings. Receivers and routes are in a file: see config.py."""

from pathlib import Path

from pydantic import Field

from glycostream_streams.runtime.kafka import GroupSettings
from glycostream_streams.runtime.topics import TopicSettings
from glycostream_streams.settings import KafkaSettings, ServiceSettings


class PagerSettings(KafkaSettings, TopicSettings, GroupSettings, ServiceSettings):
    """All that `glycostream pager` reads."""

    pager_config: Path | None = Field(default=None, description="The file of receivers and routes.")
    pager_hold_s: float = Field(
        default=60, ge=0, le=600, description="The longest that a `delayed` alert is held back."
    )
    delayed_after_s: float = Field(
        default=60, gt=0, description="Alerts from further behind get the header `delayed`."
    )
