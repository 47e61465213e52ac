"""What all the partitions of one worker share."""

from dataclasses import dataclass, field

from redis.asyncio import Redis

from glycostream_models.interface import Models
from glycostream_streams import timeline
from glycostream_streams.engine import Engine
from glycostream_streams.runtime.health import Health
from glycostream_streams.runtime.publisher import Publisher
from glycostream_streams.runtime.topics import Layout
from glycostream_streams.store.position import Position
from glycostream_streams.worker.fold import Fold
from glycostream_streams.worker.log_reader import LogReader
from glycostream_streams.worker.settings import WorkerSettings
from glycostream_streams.worker.turns import Turns


@dataclass(frozen=True, slots=True)
class Context:
    """Settings, models and connections."""

    settings: WorkerSettings
    layout: Layout
    models: Models
    health: Health
    publisher: Publisher
    reader: LogReader
    redis: Redis
    turns: Turns = field(default_factory=Turns)

    @property
    def timeline_id(self) -> str:
        """The id of the topic that offsets refer to."""
        return self.layout.ids[timeline.TOPIC]

    def new_fold(self, partition: int, position: Position | None) -> Fold:
        """Make an engine with no patients, at a position or at the timeline's start."""
        start = position or Position(self.timeline_id, self.layout.partitions)
        return Fold(Engine(self.settings, self.models), start, partition)
