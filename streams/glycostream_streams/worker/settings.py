"""A worker's settings."""

from pydantic import Field

from glycostream_streams.runtime.kafka import GroupSettings
from glycostream_streams.runtime.topics import TopicSettings
from glycostream_streams.settings import KafkaSettings, ServiceSettings, SiteSettings
from glycostream_streams.store.connection import RedisSettings


class WorkerSettings(
    KafkaSettings, TopicSettings, GroupSettings, RedisSettings, SiteSettings, ServiceSettings
):
    """All that `glycostream worker` reads."""

    delayed_after_s: float = Field(
        default=60, gt=0, description="Alerts from further behind get the header `delayed`."
    )
    late_after_s: float = Field(
        default=300, gt=0, description="A night scored this long after its 20:00 is marked `late`."
    )
    save_every_s: float = Field(
        default=10, gt=0, le=60, description="Between writes to Redis; a crash repeats that much."
    )
    snapshot_minutes: float = Field(
        default=60, ge=1, le=600, description="How often each patient is copied to Kafka."
    )
    redis_wait_s: float = Field(
        default=15, ge=0, description="How long to wait for Redis before rebuilding from Kafka."
    )
