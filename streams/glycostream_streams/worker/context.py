"""What all the partitions of one worker share."""

import asyncio
from dataclasses import dataclass, field
from typing import Final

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

_PAUSE_S: Final = 0.003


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
    _turn: asyncio.Lock = field(default_factory=asyncio.Lock)

    async def turn(self) -> None:
        """Wait before heavy work: one partition at a time, after a pause that lets lows through."""
        async with self._turn:
            await asyncio.sleep(_PAUSE_S)

    @property
    def timeline_id(self) -> str:
        """The id of the topic that offsets refer to."""
        return self.layout.ids[timeline.TOPIC]

    def new_fold(self, partition: int, position: Position | None) -> Fold:
        """Make an engine with no patients, at a position or at the timeline's start."""
        start = position or Position(self.timeline_id, self.layout.partitions)
        return Fold(Engine(self.settings, self.models), start, partition)
